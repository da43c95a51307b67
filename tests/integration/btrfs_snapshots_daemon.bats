#!/usr/bin/env bats
# The daemon notices new and deleted snapshots unasked. Its next scan is hours away in each test.
# bats file_tags=waits

load helpers/all
load helpers/daemon
load helpers/snapshots

setup() {
    make_scratch
    make_live_volume
}

@test "the space of deleted files returns when the last snapshot of them is deleted" {
    equal_files content 8M "$LIVE"/{a,b}
    backdate "$DATA"
    serve
    wait_stored "8 * MIB" "$LIVE"
    snapshot "$LIVE" "$VOLUME/snapshot"
    rm "$LIVE"/{a,b}
    wait_caught_up
    wait_idle
    assert_used "8 * MIB"
    expire "$VOLUME/snapshot"
    wait_until assert_used 0
}

@test "work that waited for a snapshot is done when that is deleted, and status follows" {
    equal_files whole 4M "$LIVE"/{a,b}
    partly_equal part 4M 2M "$LIVE"/{c,d}
    backdate "$DATA"
    snapshot "$LIVE" "$VOLUME/snapshot"
    serve
    volume_is ".bytes_awaiting_snapshots >= 4 * $MIB and
        [.awaited_snapshots[].id] == [$(subvolume_id "$VOLUME/snapshot")]"
    expire "$VOLUME/snapshot"
    wait_until assert_used "12 * MIB"
    wait_until volume_is '.bytes_awaiting_snapshots == 0 and .awaited_snapshots == []'
    assert_read "20 * MIB"
}

@test "a new snapshot is shared although no watch reports it" {
    mkdir -p "$DATA/backups/client"
    noise content 8M >"$LIVE/file"
    btrfs -q subvolume create "$VOLUME/outside"
    noise content 8M >"$VOLUME/outside/file"
    backdate "$DATA" "$VOLUME/outside"
    serve 'snapshots = share' 'max-watches = 1'
    hold_daemon
    snapshot "$VOLUME/outside" "$DATA/backups/client/monday"
    rm "$VOLUME/outside/file"
    release_daemon
    wait_until assert_used "8 * MIB"
}

@test "data that a snapshot took before it reached min-age is shared when it has" {
    serve 'min-age = 3s'
    hold_daemon
    equal_files content 8M "$LIVE"/{a,b}
    snapshot "$LIVE" "$VOLUME/snapshot"
    release_daemon
    wait_stored "8 * MIB" "$LIVE"
    expire "$VOLUME/snapshot"
    wait_until assert_used "8 * MIB"
}

@test "what is received while the daemon runs ends as small as after a pass" {
    clients=$DATA
    make_live_volume
    for client in a b c; do
        btrfs -q subvolume create "$clients/$client"
        equal_files whole 4M "$clients/$client"/{1,2}
        partly_equal part 4M 1M "$clients/$client/3"
        backdate "$clients/$client"
        snapshot "$clients/$client" "$clients/$client-1"
    done
    serve 'snapshots = share'
    transfer "$clients/a-1" "$DATA"

    # The daemon works on this one while it is writable and its second file is half written.
    btrfs -q send -f "$WORK/paused" "$clients/b-1"
    mkfifo "$WORK/pipe"
    btrfs -q receive "$DATA" <"$WORK/pipe" 3>&- &
    receiver=$!
    exec 7>"$WORK/pipe"
    head -c 6M "$WORK/paused" >&7
    wait_caught_up
    tail -c +$((6 * MIB + 1)) "$WORK/paused" >&7
    exec 7>&-
    wait "$receiver"

    transfer "$clients/c-1" "$DATA"
    wait_until assert_used "4 * MIB + 4 * MIB + 3 * MIB"
    for client in a b c; do
        diff -r "$clients/$client-1" "$DATA/$client-1"
        assert_equal "$(btrfs property get "$DATA/$client-1" ro)" ro=true
    done
}
