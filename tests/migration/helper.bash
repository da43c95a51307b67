# Migrating with LATER, today's programs with the formats of later_formats.h. Load it after
# helpers/all. OLDER is the directory of the programs that stand for an older release.

for part in catalog images intervene daemon full; do load "${BASH_SOURCE[0]%/*/*}/integration/helpers/$part"; done

RELEASES=${BASH_SOURCE[0]%/*/*}/releases
LATER=$BUILD/tests/later
OLDER=$BUILD
DEDUPCTL=$LATER/dedupctl

setup() {
    make_scratch
}

# older COMMAND...: runs a helper such as succeed with the older dedupctl.
older() {
    DEDUPCTL=$OLDER/dedupctl "$@"
}

# mount_release [DIRECTORY]: the volume that a release has left, by default 1.0.0. Another test may
# have a copy mounted, and neither filesystem mounts one UUID twice.
# shellcheck disable=SC2120 # a test file passes the argument
mount_release() {
    tar --extract --file "${1:-$RELEASES/1.0.0}/$FS.tar.xz" --directory "${DISKS:-$WORK}"
    export IMAGE=${DISKS:-$WORK}/disk MOUNT_OPTIONS=nouuid
    if [[ $FS == btrfs ]]; then
        MOUNT_OPTIONS=defaults
        btrfstune -m "$IMAGE" >/dev/null
    fi
    mount_volume "$MOUNTS/kept"
}

# The same volume, in the format of the older programs.
mount_older_state() {
    mount_release
    older succeed check --repair "$DATA"
}

# Prints a checksum of each file of the state, apart from locks and heartbeats.
state_checksums() {
    (cd "$STATE" && find . -type f ! -path './locks/*' ! -path './hosts/*' -exec cksum {} + | sort -k 3)
}

# add_rows COUNT: directories below one that does not exist. Only a walk would remove them.
add_rows() {
    sql "PRAGMA journal_mode = OFF; PRAGMA cache_size = -100000;
        WITH RECURSIVE n(i) AS (SELECT 1000 UNION ALL SELECT i + 1 FROM n LIMIT $1)
        INSERT INTO files(id, parent, subvolume, inode, birth, size, stamp, content, access, flags,
            rank, resume, due, since, pause, host, domain, name)
        SELECT i, 999, 0, i + 1000000, 0, 0, 0, 0, 0, flags, 0, 0, 0, 0, 0, 0, 0,
            CAST(printf('%024d', i * 7919 % 2000003) AS BLOB)
        FROM n, (SELECT flags FROM files WHERE name = CAST('data' AS BLOB))"
}

# make_large_state SIZE COUNT: a volume whose catalog has that many more rows.
make_large_state() {
    keep_disks_on tmpfs
    make_volume "$1"
    equal_files content 1M "$DATA"/{a,b}
    older succeed run "$DATA"
    add_rows "$2"
    ROWS=$(sql 'SELECT count(*), total(size), total(inode) FROM files')
}

assert_rows_are_kept() {
    assert_json '.ok and .problems == []'
    assert_equal "$(sql 'SELECT count(*), total(size), total(inode) FROM files')" "$ROWS"
}

is_migration_unfinished() {
    [[ $(sql "SELECT count(*) FROM sqlite_master WHERE name = 'migration'") == 1 ]]
}

# Kills a pass in the middle of its migration.
interrupt_migration() {
    signal_at rename 4 KILL
    invoke run "$DATA"
    launch_with
    assert_status 137
    is_migration_unfinished
}

# assert_pass_finishes [OPTION...]: the next pass needs no repair and reads no file.
assert_pass_finishes() {
    succeed run "$@" "$DATA"
    assert_json '.complete and .bytes_hashed == 0 and .repairs == 0'
    assert_state_is_sound
}

# The index of the release's volume still finds what its files have.
assert_index_serves() {
    local name stored
    stored=$(extents distinct "$DATA")
    for name in a unique imported; do cp --reflink=never --sparse=never "$DATA/$name"{,.copy}; done
    succeed run "$DATA"
    assert_json '.files_read == 3 and .repairs == 0'
    assert_stored "$stored" "$DATA"
}

# Each command of the older release says why it stops, and changes nothing.
assert_older_release_refuses() {
    local before command words
    before=$(state_checksums)
    noise import 64K >"$WORK/import"
    for command in run 'run --hash sha1' 'run --host-id old' 'run --host-id old --hash sha1' gc \
        'gc --host-id old' check 'check --repair' status history estimate; do
        read -ra words <<<"$command"
        older refused 'newer version' "${words[@]}" "$DATA"
        assert_not_in stderr 'repair|damaged|corrupt'
    done
    older refused 'newer version' import "$WORK/import" "$DATA/new"
    assert_absent "$DATA/new"
    assert_equal "$(state_checksums)" "$before"
}

assert_older_release_refuses_throughout() {
    mount_release
    interrupt_migration
    assert_older_release_refuses
    assert_pass_finishes
    assert_older_release_refuses
    assert_index_serves
}

# The arena alone holds the blocks of the deleted files, and a pass on a full disk punches those out
# before it opens the catalog.
assert_older_release_refuses_on_a_full_disk() {
    mount_release
    interrupt_migration
    rm "$DATA"/*
    remount
    fill_leaving $((4 * MIB))
    assert_older_release_refuses

    # The same after a kill in the pass that has finished the migration.
    rm "$VOLUME/filler"
    sync -f "$VOLUME"
    equal_files killed 64K "$DATA"/{x,y}
    signal_at fiemap 1 KILL
    invoke run "$DATA"
    launch_with
    assert_status 137
    fill_leaving $((4 * MIB))
    assert_older_release_refuses
}

# A host of the older release is in a pass, held at its first dedupe call, when a later one starts.
assert_migration_waits_for_older_host() {
    local version old new
    mount_older_state
    version=$(sql 'PRAGMA user_version')
    equal_files waiting 256K "$DATA"/{x,y}
    mkfifo "$WORK/gate"
    intervene dedupe 1 "cat '$WORK/gate'"
    "${LAUNCHER[@]}" "$OLDER/dedupctl" run --host-id old "$DATA" >"$WORK/old.log" 2>&1 3>&- &
    old=$!
    launch_with
    wait_until intervened
    "$DEDUPCTL" run --host-id new "$DATA" >"$WORK/new.log" 2>&1 3>&- &
    new=$!
    wait_until assert_in new.log 'needs migration; waiting'
    assert_not_in new.log migrating
    older succeed status "$DATA"

    echo >"$WORK/gate"
    wait "$old"
    wait "$new"
    assert_in new.log 'migrating to format'
    assert "$(sql 'PRAGMA user_version') > $version"
    assert_stored "256 * KIB" "$DATA"/{x,y}
    assert_pass_finishes --host-id new
}

# It must also get no share of the periodic scan, which daemons with equal digests divide.
assert_older_daemon_stops_working() {
    local before host
    mount_older_state
    use_daemon old
    write_config 'host-id = old' '[volume test]' "path = $DATA"
    DEDUPD=$OLDER/dedupd start_daemon
    wait_idle
    assert_pass_finishes --host-id new --socket "$WORK/none"

    before=$(state_checksums)
    equal_files later 64K "$DATA"/{x,y}
    wait_until volume_is '.error // "" | test("newer version")'
    assert_equal "$(state_checksums)" "$before"
    assert_logged 0 'repair|damaged|corrupt'

    use_daemon new
    write_config 'host-id = new' '[volume test]' "path = $DATA"
    DEDUPD=$LATER/dedupd start_daemon
    wait_stored "64 * KIB" "$DATA"/{x,y}
    # A host's record has its digest of the paths at byte 76.
    for host in "$STATE"/hosts/*; do od -An -tx8 -j 76 -N 8 "$host"; done >"$WORK/digests"
    assert_equal "$(grep -v '^ 0*$' "$WORK/digests" | sort -u | wc -l)" 2
}
