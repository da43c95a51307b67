#!/usr/bin/env bats
# The reading, walking and state that snapshots cost follow the extents, not the references.

load helpers/all
load helpers/images
load helpers/snapshots

setup() {
    make_scratch
    make_live_volume
}

# make_tree DIRECTORY: 2,000 files, which take 16 MiB.
make_tree() {
    distinct_files tree 2000 $((8 * KIB)) "$1/tree"
}

# Prints the size of the state's files. The arena's is that of the data that it refers to.
state_bytes() {
    find "$STATE" -type f ! -path '*/arena*' -printf '%s\n' | awk '{ sum += $1 } END { print sum }'
}

# assert_snapshots_cost_nothing SETTING
assert_snapshots_cost_nothing() {
    local before scanned
    make_tree "$LIVE"
    equal_files content 1M "$LIVE"/{a,b}
    for _ in 1 2; do succeed run --snapshots "$1" "$DATA"; done
    before=$(state_bytes) scanned=$(json .files_scanned)

    snapshot "$LIVE" "$DATA"/hour-{1..20} "$VOLUME/outside"
    watch_opens "$DATA"/hour-{1,20}/{tree,tree/00000,a}
    for _ in 1 2; do
        succeed run --snapshots "$1" "$DATA"
        assert_no_work
        assert_json ".complete and .files_scanned == $scanned"
        assert_empty opened
    done
    assert "$(state_bytes) - $before < 100 * KIB"
}

@test "keep: new snapshots of unchanged data cost no reading, no walk and next to no state" {
    assert_snapshots_cost_nothing keep
}

@test "share: new snapshots of unchanged data cost no reading, no walk and next to no state" {
    assert_snapshots_cost_nothing share
}

@test "a first pass costs as much with 20 snapshots inside the paths as without" {
    make_tree "$LIVE"
    succeed run "$DATA"
    without=$(state_bytes)

    make_live_volume
    make_tree "$LIVE"
    snapshot "$LIVE" "$DATA"/hour-{1..20}
    succeed run "$DATA"
    assert_json ".files_scanned == 2000 and .bytes_hashed == 2000 * 8 * $KIB"
    assert "$(state_bytes) - $without < 100 * KIB"
}

@test "a reflink costs a row of state, and no list of its blocks" {
    noise content 1M >"$LIVE/original"
    succeed run "$DATA"
    before=$(state_bytes)
    python3 -IS - "$LIVE/original" <<'END'
import fcntl, sys
FICLONE = 0x40049409
with open(sys.argv[1], "rb") as original:
    for number in range(2000):
        with open(f"{sys.argv[1]}-{number}", "wb") as link:
            fcntl.ioctl(link, FICLONE, original.fileno())
END
    succeed run "$DATA"
    assert_json ".bytes_hashed <= $MIB and .dedupe_calls == 0"
    assert "$(state_bytes) - $before < 2000 * 300"
}

@test "only the files in which a snapshot differs are read, and they serve as sources" {
    make_tree "$LIVE"
    succeed run "$DATA"
    before=$(state_bytes)
    noise content 2M >"$LIVE/brief"
    snapshot "$LIVE" "$DATA"/hour-{1..5}
    rm "$LIVE/brief"
    succeed run "$DATA"
    assert_json ".bytes_hashed == 2 * $MIB and .files_scanned <= 2000 + 5"
    assert "$(state_bytes) - $before < 100 * KIB"

    noise content 2M >"$LIVE/restored"
    succeed run "$DATA"
    assert_json ".bytes_hashed == 2 * $MIB"
    assert_stored "2 * MIB" "$LIVE/restored" "$DATA"/hour-*/brief
}

@test "a chain of incremental receives costs its new data, also once its oldest member is deleted" {
    client=$LIVE sent=$DATA
    make_live_volume
    make_tree "$client"
    noise content 2M >"$client/large"
    snapshot "$client" "$sent/0"
    transfer "$sent/0" "$DATA"
    succeed run --snapshots share "$DATA"
    before=$(state_bytes)

    for day in 1 2 3 4; do
        noise "day $day" 256K >"$client/day-$day"
        snapshot "$client" "$sent/$day"
        transfer "$sent/$day" "$DATA" "$sent/$((day - 1))"
        ((day < 2)) || expire "$DATA/$((day - 2))"
        succeed run --snapshots share "$DATA"
        assert_json ".bytes_hashed == 256 * $KIB and .files_scanned <= 2000 + 10"
        assert "$(state_bytes) - $before < $day * 100 * KIB"
    done

    # What was read in the first member is still known.
    noise content 2M >"$LIVE/copy"
    succeed run --snapshots share "$DATA"
    assert_json ".bytes_hashed == 2 * $MIB"
    assert_stored "2 * MIB" "$LIVE/copy" "$DATA"/{3,4}/large
    succeed check "$DATA"
}

# make_waiting_work SUBVOLUME SNAPSHOT: four files of 1,024 blocks, which the snapshot holds.
make_waiting_work() {
    equal_files "$1 whole" 4M "$1"/{a,b}
    partly_equal "$1 part" 3M 1M "$1"/{c,d}
    snapshot "$1" "$2"
}

@test "snapshots of another subvolume come and go without bringing up waiting work" {
    make_waiting_work "$LIVE" "$VOLUME/holder"
    btrfs -q subvolume create "$DATA/other"
    noise other 1M >"$DATA/other/file"
    for _ in 1 2; do succeed run "$DATA"; done
    for path in "$VOLUME/unrelated" "$DATA/unrelated"; do
        snapshot "$DATA/other" "$path"
        succeed run "$DATA"
        assert_no_work
        expire "$path"
        succeed run "$DATA"
        assert_no_work
    done
    assert_stored "9 * MIB" "$LIVE"
}

@test "one more snapshot of the same data does not bring up waiting work" {
    make_waiting_work "$LIVE" "$VOLUME/holder"
    for _ in 1 2; do succeed run "$DATA"; done
    snapshot "$LIVE" "$VOLUME/second"
    succeed run "$DATA"
    assert_no_work
}

@test "a deleted snapshot brings up its own work and no other, without reading" {
    make_waiting_work "$LIVE" "$VOLUME/holder"
    btrfs -q subvolume create "$DATA/small"
    partly_equal small 384K 128K "$DATA"/small/{a,b}
    snapshot "$DATA/small" "$VOLUME/small"
    for _ in 1 2; do succeed run "$DATA"; done
    remember_layout "$LIVE"
    expire "$VOLUME/small"
    succeed run "$DATA"
    assert_json '.bytes_hashed == 0 and .blocks_logged <= 2 * 128'
    assert_stored "384 * KIB + 2 * 128 * KIB" "$DATA/small"
    assert_layout_kept
}

@test "share: what did not pay is not tried again when an unrelated snapshot comes or goes" {
    for copy in one other; do distinct_files pairs 100 $((8 * KIB)) "$LIVE/$copy"; done
    snapshot "$LIVE" "$VOLUME"/hour-{1..20}
    btrfs -q subvolume create "$DATA/other"
    for _ in 1 2; do succeed run --snapshots share "$DATA"; done
    assert_stored "2 * 100 * 8 * KIB" "$VOLUME/hour-1"
    snapshot "$DATA/other" "$VOLUME/unrelated"
    succeed run --snapshots share "$DATA"
    assert_no_work
    expire "$VOLUME/unrelated"
    succeed run --snapshots share "$DATA"
    assert_no_work
}

@test "the users of a held extent are not listed again for each piece of it" {
    mkdir "$LIVE/first"
    fallocate -l $((200 * 64))K "$LIVE/whole" # so that it is one extent
    noise content $((200 * 64))K | write_at "$LIVE/whole" 0
    for ((i = 0; i < 200; i++)); do
        dd if="$LIVE/whole" bs=32K skip=$((2 * i)) count=1 status=none
    done >"$LIVE/first/halves"
    cp --reflink "$LIVE/first/halves" "$LIVE/first/clone"
    snapshot "$LIVE" "$VOLUME/yesterday"
    for ((i = 0; i < 200; i++)); do
        echo "reflink $LIVE/whole $((i * 64))k $((i * 128))k 64k"
    done | xfs_io -f "$LIVE/pieces" >/dev/null
    rm "$LIVE/whole"
    succeed run "$LIVE/first"

    launch_with strace -f -qq -o "$WORK/calls" -e trace=ioctl env ASAN_OPTIONS=detect_leaks=0
    succeed run "$LIVE"
    assert_json ".bytes_shared >= 200 * 32 * $KIB"
    listings=$(grep -c LOGICAL_INO "$WORK/calls")
    assert "$listings >= 1 && $listings <= 10"
}
