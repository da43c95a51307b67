#!/usr/bin/env bats
# btrfs send, full and incremental, during and after a pass.

load helpers/all
load helpers/intervene
load helpers/snapshots

# Two read-only snapshots, old and new, inside the paths, and a second volume to receive them.
setup() {
    make_scratch
    make_volume
    RECEIVED=$DATA
    make_volume
    btrfs -q subvolume create "$DATA/live"
    equal_files first 8M "$DATA"/live/{a,b}
    btrfs -q subvolume snapshot -r "$DATA/live" "$DATA/old"
    equal_files second 8M "$DATA"/live/{c,d}
    btrfs -q subvolume snapshot -r "$DATA/live" "$DATA/new"
    equal_files first 8M "$DATA"/live/{e,f}
}

# Receives the streams full and incremental from WORK.
assert_received_equal() {
    btrfs -q receive -f "$WORK/full" "$RECEIVED"
    btrfs -q receive -f "$WORK/incremental" "$RECEIVED"
    diff -r "$DATA/old" "$RECEIVED/old"
    diff -r "$DATA/${1:-new}" "$RECEIVED/${1:-new}"
}

@test "sends that are under way during a pass succeed" {
    mkfifo "$WORK/full.pipe" "$WORK/incremental.pipe"
    btrfs -q send "$DATA/old" >"$WORK/full.pipe" 3>&- &
    full=$!
    btrfs -q send -p "$DATA/old" "$DATA/new" >"$WORK/incremental.pipe" 3>&- &
    incremental=$!
    # Once it has begun, each send waits for its pipe to be drained.
    exec 7<"$WORK/full.pipe" 8<"$WORK/incremental.pipe"
    head -c 1 <&7 >"$WORK/full"
    head -c 1 <&8 >"$WORK/incremental"

    ctl run --json "$DATA"
    cat <&7 >>"$WORK/full"
    cat <&8 >>"$WORK/incremental"
    wait "$full"
    wait "$incremental"
    assert_status 0
    assert_empty stderr
    assert_json ".bytes_shared >= 16 * $MIB"
    assert_received_equal
}

@test "sends that start in the middle of a pass succeed" {
    intervene dedupe 1 "btrfs -q send -f '$WORK/full' '$DATA/old' &&
        btrfs -q send -f '$WORK/incremental' -p '$DATA/old' '$DATA/new'"
    pass
    assert_intervened
    assert_empty stderr
    assert_received_equal
}

@test "a snapshot taken after a pass can be sent against one sent before it" {
    btrfs -q send -f "$WORK/full" "$DATA/old"
    pass
    btrfs -q subvolume snapshot -r "$DATA/live" "$DATA/after"
    btrfs -q send -f "$WORK/incremental" -p "$DATA/old" "$DATA/after"
    assert_received_equal after
}

@test "share: full and incremental sends of snapshots that a pass has changed give equal files" {
    partly_equal part 4M 2M "$DATA"/live/{g,h}
    snapshot "$DATA/live" "$DATA/last"
    share
    assert_stored "16 * MIB + 8 * MIB" "$DATA"
    btrfs -q send -f "$WORK/full" "$DATA/old"
    btrfs -q send -f "$WORK/incremental" -p "$DATA/old" "$DATA/last"
    assert_received_equal last
}

@test "share: a parent that was sent before a pass changed it still serves afterwards" {
    partly_equal part 4M 2M "$DATA"/live/{g,h}
    snapshot "$DATA/live" "$DATA/parent"
    transfer "$DATA/parent" "$RECEIVED"
    share
    assert_stored "16 * MIB + 8 * MIB" "$DATA/parent"
    noise edit 64K | write_at "$DATA/live/b" "$MIB"
    cp --reflink=always "$DATA/live/h" "$DATA/live/clone"
    snapshot "$DATA/live" "$DATA/after"
    for name in after new; do
        transfer "$DATA/$name" "$RECEIVED" "$DATA/parent"
        diff -r "$DATA/$name" "$RECEIVED/$name"
    done
}

# assert_gives_way PID: a pass has just ended, while that send of new waits for descriptor 7 to be
# drained. The send must succeed, and the next pass do what was left, without reading.
assert_gives_way() {
    assert_status 0
    assert_empty stderr
    assert_json '.skipped.busy > 0'
    cat <&7 >>"$WORK/incremental"
    wait "$1"
    launch_with
    exec 7<&-
    share
    assert_json '.bytes_hashed == 0'
    assert_stored "16 * MIB" "$DATA"
    btrfs -q send -f "$WORK/full" "$DATA/old"
    assert_received_equal
}

@test "share: a pass gives way to a running send and its parent, and the next does the work" {
    mkfifo "$WORK/pipe"
    btrfs -q send -p "$DATA/old" "$DATA/new" >"$WORK/pipe" 3>&- &
    sender=$!
    exec 7<"$WORK/pipe"
    head -c 1 <&7 >"$WORK/incremental"
    remember_layout "$DATA"/{old,new}
    ctl run --json --snapshots share "$DATA"
    assert_layout_kept
    assert_gives_way "$sender"
}

# Under a limit, one thread makes all dedupe calls, so none is in flight while a send starts.
@test "share: a pass gives way to a send that starts in the middle of it" {
    mkfifo "$WORK/pipe"
    intervene dedupe 2 "head -c 1 '$WORK/pipe' >'$WORK/incremental'"
    { wait_until intervened && exec btrfs -q send -p "$DATA/old" "$DATA/new"; } >"$WORK/pipe" 3>&- &
    sender=$!
    exec 7<"$WORK/pipe"
    ctl run --json --snapshots share --max-read-rate 100G "$DATA"
    assert_intervened
    assert_gives_way "$sender"
}

@test "share: a send between any two dedupe calls gives equal files" {
    intervene dedupe each "n=\$(mktemp -d '$WORK/streams.XXXXXX') &&
        btrfs -q send -f \$n/full '$DATA/old' &&
        btrfs -q send -f \$n/incremental -p '$DATA/old' '$DATA/new'"
    share --max-read-rate 100G "$DATA"
    assert_intervened
    assert_empty stderr
    assert_stored "16 * MIB" "$DATA"
    for streams in "$WORK"/streams.*; do
        mv "$streams"/{full,incremental} "$WORK"
        assert_received_equal
        btrfs -q subvolume delete "$RECEIVED"/{old,new}
    done
}
