#!/usr/bin/env bats
# Blocks that move, or are overwritten, while their hashes or their addresses stay the same.

load helpers/all
load helpers/daemon
load helpers/estimate

# Three files of 2 MiB + 128 KiB, in which common and unique pieces alternate, after a first pass.
make_interleaved_files() {
    local name piece
    for name in a b c; do
        for piece in 1 2 3 4 5 6 7 8; do
            noise "common$piece" 256K
            noise "$name$piece" 16K
        done >"$DATA/$name"
    done
    pass
    assert_stored "2 * MIB + 3 * 128 * KIB" "$DATA"
}

# Neither program moves a timestamp.
defragment() {
    if [[ $FS == btrfs ]]; then
        btrfs -q filesystem defragment -f -t 128M "$@"
    else
        xfs_fsr "$@"
    fi
    sync -f "$DATA"
}

assert_defragmentation_cost_space() {
    assert "$(extents distinct "$DATA") > 4 * MIB"
}

@test "defragmented files are shared again without being hashed again" {
    make_interleaved_files
    defragment "$DATA"/{a,b,c}
    assert_defragmentation_cost_space
    pass
    assert_json '.files_read == 0 and .bytes_hashed == 0'
    assert_stored "2 * MIB + 3 * 128 * KIB" "$DATA"
    pass
    assert_json '.blocks_logged == 0 and .dedupe_calls == 0'
}

@test "a defragmented file is shared again although a reflink outside the paths was made of it" {
    make_interleaved_files
    defragment "$DATA"/{a,b,c}
    assert_defragmentation_cost_space
    cp --reflink "$DATA/b" "$VOLUME/backup"
    pass
    rm "$VOLUME/backup"
    pass
    pass
    assert_stored "2 * MIB + 3 * 128 * KIB" "$DATA"
}

@test "the pass's own dedupe calls and rewrites are not taken for another program's" {
    make_interleaved_files
    pass
    assert_json '.blocks_logged == 0'
    ctl gc --json "$DATA"
    assert_status 0
    pass
    assert_json '.blocks_logged == 0 and .dedupe_calls == 0'
}

# Moves a file to a private copy of its data, as a program like duperemove can. On btrfs the copy is
# older than the last pass, and on XFS the file keeps its number of extents, so no sign changes.
make_move_without_a_sign() {
    equal_files content 1M "$DATA"/{a,b} "$VOLUME/outside"
    pass
    pass
    xfs_io -c "dedupe -q $VOLUME/outside 0 0 1m" "$DATA/b"
    rm "$VOLUME/outside"
    pass
    assert_stored "2 * MIB" "$DATA"
}

@test "a move that changes no sign is found by gc" {
    make_move_without_a_sign
    ctl gc "$DATA"
    assert_status 0
    pass
    assert_json '.bytes_hashed == 0'
    assert_stored MIB "$DATA"
}

# For dedupctl. A change to the catalog would keep the estimate from using it.
let_a_week_pass() {
    truncate -s $((7 * 86400)) "$WORK/clock"
    launch_with env CLOCK_FILE="$WORK/clock" LD_PRELOAD="$FIXTURES/preload_clock.so"
}

@test "the audit finds such a move within a week, and the estimate foresees that" {
    make_move_without_a_sign
    let_a_week_pass
    predict "MIB / 2"
    assert "ESTIMATE > MIB * 3 / 4"
    assert_json '.bytes_hashed == 0'
    assert_stored MIB "$DATA"
}

# bats test_tags=slow
@test "the daemon audits with a scan, once its window is open" {
    make_move_without_a_sign
    configure 'window = 01:00-05:00'
    start_daemon_at 23:00:00
    wait_until volume_is '.state == "outside_window" and .next_scan != null'
    advance_clock $((7 * 24 + 3))
    wait_stored MIB "$DATA"
}

@test "the estimate includes defragmented files" {
    make_interleaved_files
    defragment "$DATA"/{a,b,c}
    predict "3 * MIB"
}

@test "the estimate leaves out a file that was unshared" {
    equal_files content 4M "$DATA"/{a,b}
    pass
    ctl unshare "$DATA/b"
    assert_status 0
    let_a_week_pass
    predict "-MIB"
    assert_unshared "$DATA/b"
}

@test "a file that is overwritten in place between two reflink backups is read again" {
    mkdir "$VOLUME/backups"
    [[ $FS != btrfs ]] || chattr +C "$DATA" "$VOLUME/backups"
    noise disk 4M >>"$DATA/disk"
    noise other 4M >>"$DATA/other"
    cp --reflink "$DATA/disk" "$VOLUME/backups/disk"
    pass
    rm "$VOLUME/backups/disk"
    remount
    noise other 4M | write_at "$DATA/disk" 0
    cp --reflink "$DATA/disk" "$VOLUME/backups/disk"
    pass
    rm "$VOLUME/backups/disk"
    pass
    assert_stored "4 * MIB" "$DATA"
}
