#!/usr/bin/env bats
# btrfs send, full and incremental, during and after a pass.

load helpers/all
load helpers/intervene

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
