#!/usr/bin/env bats
# States of single mounts, of users and from backups, and dedupctl forget.

load helpers/all
load helpers/full
load helpers/images
load helpers/intervene
load helpers/mounts
load helpers/user

# SYSTEM gets the larger state.
make_states_of_mounts() {
    make_parts
    mkdir "$SYSTEM/vms" "$HOMES/vms"
    equal_files content 4M "$SYSTEM"/vms/{a,b} "$HOMES"/vms/{a,b}
    noise unique 16M >"$SYSTEM/vms/unique"
    confined succeed run "$@" "$SYSTEM" "$HOMES"
}

# The user has run a pass over their half of four equal files.
make_state_of_user() {
    mkdir "$DATA"/{other,own}
    equal_files content 8M "$DATA"/{other,own}/{a,b}
    chown_to_user "$DATA/own"
    pass_of_user
}

pass_of_user() {
    (drop_root && succeed run "$DATA/own" && assert_empty stderr)
}

@test "the largest state moves to the top without a file being read, and the others go" {
    make_states_of_mounts
    before=$(used_now "$VOLUME")
    succeed status "$HOMES"
    assert_json ".volumes[0].state_path == \"$VOLUME/@/.dedupd\""
    succeed estimate --brief "$SYSTEM"
    assert_json '.bytes_hashed == 0'
    [[ $FS == xfs ]] || umount "$SYSTEM" # btrfs lists its subvolumes
    hide_top
    succeed run "$HOMES"
    assert_json '.repairs == 0'
    show_top
    assert_states "$VOLUME"
    assert "$before - $(used_now "$VOLUME") > 3 * MIB"
    succeed run "$VOLUME"
    assert_json '.files_scanned == 5 and .bytes_hashed == 0'
    succeed check "$VOLUME"
}

@test "a moved state keeps its domains, and keeps them apart from those of other mounts" {
    make_states_of_mounts --share-between directory
    succeed run --share-between directory "$SYSTEM"
    assert_json '.bytes_hashed == 0'
    succeed run --share-between directory "$SYSTEM" "$HOMES"
    assert_stored 8*MIB "$SYSTEM/vms/a" "$HOMES/vms/a"
    assert_states "$VOLUME"
}

@test "a state is moved only once its lock is free, and one in use is retired later" {
    make_states_of_mounts
    exec 5<"$SYSTEM/.dedupd/locks/volume" 6<"$HOMES/.dedupd/locks/volume"
    flock 5 && flock 6
    "$DEDUPCTL" run "$SYSTEM" "$HOMES" >/dev/null 2>"$WORK/waiting" 3>&- 5<&- 6<&- &
    wait_until assert_in waiting 'waiting for another pass'
    assert_states "$VOLUME/@" "$VOLUME/@home"
    exec 5<&-
    wait $!
    assert_states "$VOLUME" "$VOLUME/@home"
    exec 6<&-
    succeed run "$HOMES"
    assert_states "$VOLUME"
}

@test "a move that is killed at any step is finished, and no file is read again" {
    make_states_of_mounts
    for call in rename:1 rename:2 sync:3; do
        signal_at "${call%:*}" "${call#*:}" KILL
        invoke run "$SYSTEM"
        assert_intervened
    done
    launch_with
    succeed run "$SYSTEM"
    assert_json '.bytes_hashed == 0 and .repairs == 0'
    assert_states "$VOLUME"
}

@test "root's pass frees what the arena of a user's state held, and the user can go on" {
    make_state_of_user
    pass
    assert_freed "16 * MIB"
    assert_report_matches_df
    pass_of_user
    assert_stored 8*MIB "$DATA"/{other,own}/{a,b}
}

@test "on a full disk, a user's state does not keep root's pass from making room" {
    make_volume 512M
    mkdir "$DATA"/{other,own}
    equal_files content 16M "$DATA"/own/{a,b}
    chown_to_user "$DATA/own"
    pass_of_user
    rm "$DATA"/own/{a,b}
    equal_files small 64K "$DATA"/other/{a,b}
    fill_leaving 0
    pass
    assert "FREED > 15 * MIB"
}

@test "a user's state that is in use is left until it is free" {
    make_state_of_user
    exec 5<"$DATA/own/.dedupd/locks/volume"
    flock 5
    succeed run "$DATA"
    [[ -s $DATA/own/.dedupd/arena ]]
    exec 5<&-
    succeed run "$DATA"
    assert_absent "$DATA/own/.dedupd/arena"
}

@test "links and other people's directories in a user's state are not followed" {
    make_state_of_user
    theirs=$DATA/own/.dedupd
    mkdir "$VOLUME/precious" "$DATA/own/roots"
    echo kept | tee "$VOLUME/precious/file" >"$DATA/own/roots/file"
    rm -r "$theirs"/{arena,catalog.db,index,logs}
    ln -s "$VOLUME/precious/file" "$theirs/arena"
    ln -s "$VOLUME/precious" "$theirs/index"
    mv "$DATA/own/roots" "$theirs/logs"
    mkfifo "$theirs/catalog.db"
    succeed run "$DATA"
    assert_absent "$theirs/volume"
    assert_equal "$(cat "$VOLUME/precious/file" "$theirs/logs/file")" $'kept\nkept'
}

@test "a state that a backup has brought along is dropped, whether or not it kept its holes" {
    equal_files content 8M "$DATA"/{a,b}
    pass
    original=$VOLUME
    for options in '--sparse=never' '--sparse=never --archive' '--sparse=always --archive'; do
        make_volume
        # shellcheck disable=SC2086 # several options
        cp -r $options "$original/.dedupd" "$VOLUME"
        noise unrelated 1M >"$DATA/file"
        before=$(used_bytes)
        succeed run "$DATA/file"
        assert_in stderr 'is a copy'
        assert "$before - $(used_bytes) > 7 * MIB"
        succeed run "$DATA"
        assert_empty stderr
        remove_volume
    done
}

@test "the state is marked nodump" {
    equal_files content 1M "$DATA"/{a,b}
    pass
    chattr -R -d "$STATE"
    pass
    assert_empty stderr
    assert_equal "$(lsattr -d "$STATE"{,/arena,/catalog.db} | cut -d ' ' -f 1 | grep -c d)" 3
}

@test "forget removes a state that no mount shows, and frees what only the arena held" {
    make_parts
    equal_files content 8M "$SYSTEM"/{a,b}
    equal_files kept 1M "$HOMES"/{a,b}
    hide_top
    succeed run "$SYSTEM" "$HOMES"
    rm "$SYSTEM"/{a,b}
    ctl forget --json "$HOMES"
    assert_json ".removed and .state_path == \"${DEVICE}[/.dedupd]\" and .bytes_freed > 7 * $MIB"
    succeed forget "$HOMES"
    assert_json '.removed == false'
    show_top
    assert_equal "$(find "$VOLUME" -name .dedupd | wc -l)" 0
    assert_stored MIB "$HOMES"
}

@test "forget removes the states of all mounts, and a named one only when it is named" {
    make_states_of_mounts
    succeed run --state "$HOMES/named" "$HOMES/vms"
    succeed forget "$HOMES"
    assert_equal "$(find "$VOLUME" -name catalog.db)" "$VOLUME/@home/named/catalog.db"
    succeed forget --state "$HOMES/named" "$HOMES"
    assert_absent "$HOMES/named"
}

@test "a user forgets their own state, and nobody one that holds rescued bytes" {
    make_state_of_user
    (drop_root && succeed forget "$DATA/own")
    assert_absent "$DATA/own/.dedupd"
    pass
    mkdir "$STATE/rescued"
    refused 'dropped data' forget "$DATA"
    [[ -s $STATE/catalog.db ]]
}

# The top has a state without a catalog, which gives way to any other.
make_small_state_at_top() {
    succeed run --state "$VOLUME/.dedupd" "$DATA"
    rm "$STATE"/{explicit,volume,catalog.db}
    touch "$STATE/7.staged"
}

@test "a smaller state at the top gives way, also if the pass is killed at the exchange" {
    make_states_of_mounts
    make_small_state_at_top
    signal_at rename 2 KILL
    invoke run "$SYSTEM"
    assert_intervened
    [[ -e $STATE/7.staged ]]
    launch_with
    succeed run "$SYSTEM"
    assert_json '.bytes_hashed == 0 and .repairs == 0'
    assert_states "$VOLUME"
}

@test "a state that cannot be renamed is retired, and the one at the top stays" {
    make_states_of_mounts
    make_small_state_at_top
    exec 5<"$STATE/locks/volume"
    chattr +a "$SYSTEM"
    invoke run "$SYSTEM"
    chattr -a "$SYSTEM"
    assert_status 0
    [[ /dev/fd/5 -ef $STATE/locks/volume ]]
    exec 5<&-
    assert_equal "$(find "$VOLUME" -name catalog.db)" "$STATE/catalog.db"
}

@test "a directory in another project or subvolume is retired, and the one at the top stays" {
    make_states_of_mounts
    make_small_state_at_top
    if [[ $FS == xfs ]]; then
        xfs_io -c 'chproj 7' -c 'chattr +P' "$VOLUME"
    else
        cp -a --reflink "$SYSTEM/.dedupd" "$SYSTEM/plain"
        rm -r "$SYSTEM/.dedupd"
        mv "$SYSTEM/plain" "$SYSTEM/.dedupd"
    fi
    exec 5<"$STATE/locks/volume"
    succeed run "$SYSTEM"
    [[ /dev/fd/5 -ef $STATE/locks/volume ]]
    exec 5<&-
    assert_states "$VOLUME"
}

@test "a state that the configuration names is neither moved nor retired" {
    make_states_of_mounts
    mkdir "$SYSTEM/more"
    printf '%s\n' '[volume a]' "path = $DATA" \
        '[volume b]' "path = $SYSTEM/vms" "state = $SYSTEM/.dedupd" \
        '[volume c]' "path = $HOMES/vms" "state = $HOMES/.dedupd" >"$WORK/named.conf"
    succeed run --config "$WORK/named.conf" "$DATA"
    succeed status --config "$WORK/named.conf" "$SYSTEM/more"
    assert_json ".volumes[0].state_path == \"$SYSTEM/.dedupd\""
    assert_states "$VOLUME" "$VOLUME/@" "$VOLUME/@home"
}

# copy_state DIRECTORY: as a backup below the served path does.
copy_state() {
    mkdir -p "$1"
    cp -a "$STATE" "$1"
}

@test "a state that cannot be retired costs an idle pass nothing" {
    make_state_of_user
    pass
    make_part data/frozen
    copy_state "$DATA/frozen"
    copy_state "$DATA/mixed"
    touch "$DATA/mixed/.dedupd/notes"
    mkdir "$DATA"/own/.dedupd/{catalog.db,arena}
    touch "$DATA/own/.dedupd/volume"
    copy_state "$DATA/busy"
    exec 5<"$DATA/busy/.dedupd/locks/volume"
    flock 5
    if [[ $FS == btrfs ]]; then
        btrfs property set "$DATA/frozen" ro true
    else
        chattr +i "$DATA/frozen/.dedupd/catalog.db"
    fi
    succeed run "$DATA"
    succeed run --verbose "$DATA"
    exec 5<&-
    assert_not_in stderr retired
    assert_json '.freed_measured == false' # measuring takes syncfs(2)
    [[ -e $DATA/mixed/.dedupd/notes && -s $DATA/frozen/.dedupd/arena ]]
    assert_absent "$DATA/mixed/.dedupd/arena"
}

@test "a state that is excluded or opted out is not retired" {
    make_state_of_user
    setfattr -n user.dedupd -v off "$DATA/own"
    succeed run "$DATA"
    copy_state "$DATA/backup"
    succeed run --exclude .dedupd "$DATA"
    succeed gc --exclude backup "$DATA"
    [[ -s $DATA/backup/.dedupd/arena && -s $DATA/own/.dedupd/arena ]]
    setfattr -x user.dedupd "$DATA/own"
    setfattr -n user.dedupd -v off "$DATA"
    succeed run "$DATA/own"
    [[ -s $DATA/own/.dedupd/arena ]]
    setfattr -x user.dedupd "$DATA"
    succeed run "$DATA"
    assert_absent "$DATA/backup/.dedupd"
    assert_absent "$DATA/own/.dedupd/arena"
}

@test "no pattern keeps root's state at the mount point of a path" {
    make_states_of_mounts
    succeed run --exclude '.*' "$SYSTEM" "$HOMES"
    assert_states "$VOLUME"
}

@test "a state in a directory that is opted out is neither moved nor forgotten" {
    make_states_of_mounts
    setfattr -n user.dedupd -v off "$SYSTEM"
    succeed run "$DATA"
    succeed forget "$DATA"
    succeed forget "$DATA"
    assert_states "$VOLUME/@"
}
