#!/usr/bin/env bats
# Where state is kept, and which state is trusted.

load helpers/all

setup() {
    make_scratch
    make_volume
    mkdir "$DATA/sub"
    equal_files content 8M "$DATA"/sub/{a,b}
}

@test "state is made at the mount point, private and tagged as a cache" {
    pass "$DATA/sub"
    assert_equal "$(find "$VOLUME" -name .dedupd)" "$STATE"
    assert_equal "$(stat -c '%a %u' "$STATE")" '700 0'
    assert_equal "$(head -c 43 "$STATE/CACHEDIR.TAG")" 'Signature: 8a477f597d28d172789f06886806bc55'
}

@test "state is not scanned, even when it lies under the path" {
    pass "$VOLUME"
    assert_json '.files_scanned == 2'
    pass --state "$DATA/kept-here" "$DATA"
    assert_json '.files_scanned == 2'
}

@test "the nearest state upward from the path is used" {
    pass --state "$DATA/.dedupd" "$DATA/sub"
    noise content 8M >"$DATA/sub/c"
    pass "$DATA/sub/c"
    assert_stored "8 * MIB" "$DATA/sub"
    assert_absent "$STATE"
}

@test "the search for state stops at the mount point" {
    pass
    outer=$VOLUME
    before=$(find "$STATE" -type f -printf '%p %s %T@\n' | sort)
    make_volume
    move_volume "$outer/inner"
    equal_files content 8M "$DATA"/{a,b}
    pass
    [[ -f $STATE/CACHEDIR.TAG ]]
    assert_equal "$(find "$outer/.dedupd" -type f -printf '%p %s %T@\n' | sort)" "$before"
}

@test "--state names another place" {
    pass --state "$VOLUME/elsewhere" "$DATA"
    assert_freed "8 * MIB"
    assert_absent "$STATE"
    assert_equal "$(stat -c %a "$VOLUME/elsewhere")" 700
    ctl status --json --state "$VOLUME/elsewhere" "$DATA"
    assert_json '.volumes[0].bytes_saved > 0'
}

@test "--state on another filesystem is refused" {
    first=$DATA
    make_volume
    ctl run --state "$VOLUME/elsewhere" "$first"
    assert "STATUS == 1 || STATUS == 2"
    assert_in stderr filesystem
    assert_absent "$VOLUME/elsewhere"
    assert_unshared "$first"
}

@test "state that another user owns is ignored" {
    install -d -m 700 -o "$ORDINARY_USER" "$DATA/.dedupd"
    pass "$DATA/sub"
    assert_equal "$(find "$DATA/.dedupd")" "$DATA/.dedupd"
    [[ -f $STATE/CACHEDIR.TAG ]]
}

@test "--state that another user owns is refused" {
    install -d -m 700 -o "$ORDINARY_USER" "$VOLUME/theirs"
    ctl run --state "$VOLUME/theirs" "$DATA"
    assert_status 1
    assert_in stderr 'own|belong'
    assert_equal "$(find "$VOLUME/theirs")" "$VOLUME/theirs"
}

@test "a symbolic link named .dedupd is not followed" {
    install -d -m 700 "$VOLUME/target"
    ln -s ../target "$DATA/.dedupd"
    pass "$DATA/sub"
    assert_equal "$(find "$VOLUME/target")" "$VOLUME/target"
}

@test "no file depends on the state" {
    pass
    fingerprint >"$WORK/before"
    rm -rf "$STATE"
    remount
    assert_files_match "$WORK/before"
    assert_stored "8 * MIB" "$DATA"
}

@test "a directory of root's that a user renames to .dedupd is left alone" {
    mkdir -p "$DATA/home/app/logs"
    echo precious | tee "$DATA/home/app/catalog.db" >"$DATA/home/app/logs/1.log"
    chown "$ORDINARY_USER" "$DATA/home"
    mv "$DATA/home/app" "$DATA/home/.dedupd"
    pass "$DATA/home"
    assert_equal "$(cat "$DATA"/home/.dedupd/{catalog.db,logs/1.log})" $'precious\nprecious'
    [[ -f $STATE/catalog.db ]]
}

@test "while the state holds rescued bytes, no pass runs" {
    ctl run "$DATA/sub/a"
    mkdir "$STATE/rescued"
    ctl run "$DATA"
    assert_status 1
    assert_in stderr 'dropped data.*[.]dedupd/rescued'
    assert_unshared "$DATA"
    rmdir "$STATE/rescued"
    pass
    assert_stored "8 * MIB" "$DATA"
}

# The state is the served path, and has other files beside and among its own.
make_state_among_files() {
    mkdir "$VOLUME/both"
    pass --state "$VOLUME/both" "$VOLUME/both" "$DATA"
    mkdir "$VOLUME/both/photos"
    FOREIGN=(notes draft.tmp very.busy photos/1.log logs/app.log index/page.html index/a.run)
    for name in "${FOREIGN[@]}"; do echo kept >"$VOLUME/both/$name"; done
}

assert_foreign_files_kept() {
    (cd "$VOLUME/both" && assert_equal "$(cat "${FOREIGN[@]}" | grep -c kept)" "${#FOREIGN[@]}")
}

@test "forget removes only dedupd's files, enters no mount, and the setting stays usable" {
    make_state_among_files
    mkdir -p "$VOLUME/both/warnings" "$VOLUME/mounted"
    echo kept >"$VOLUME/mounted/0123456789abcdef"
    mount --bind "$VOLUME/mounted" "$VOLUME/both/warnings"
    invoke forget --state "$VOLUME/both" "$DATA"
    umount "$VOLUME/both/warnings"
    assert_foreign_files_kept
    assert_status 0
    [[ -s $VOLUME/mounted/0123456789abcdef ]]
    assert_equal "$(find "$VOLUME/both" -type f | wc -l)" $((${#FOREIGN[@]} + 1)) # and the lock
    invoke run --state "$VOLUME/both" "$DATA"
    assert_status 0
}

@test "dropping a copied state removes only dedupd's files" {
    make_state_among_files
    original=$VOLUME
    make_volume
    cp -r --sparse=never "$original/both" "$VOLUME"
    invoke run --state "$VOLUME/both" "$DATA"
    assert_in stderr 'is a copy'
    assert_foreign_files_kept
    assert_status 0
    [[ $(lsattr "$VOLUME/both/notes" | cut -d ' ' -f 1) != *d* ]]
}

@test "a repair of the state removes only dedupd's files" {
    make_state_among_files
    for lost in seal catalog.db; do
        rm "$VOLUME/both/$lost"
        invoke run --state "$VOLUME/both" "$DATA"
        assert_foreign_files_kept
        assert_status 0
    done
}

@test "forget empties a state that is a mount point" {
    make_volume
    rmdir "$DATA"
    invoke run --state "$VOLUME" "$VOLUME"
    assert_status 0
    invoke forget --state "$VOLUME" "$VOLUME"
    assert_status 0
    [[ -z $(ls -A "$VOLUME") ]]
}
