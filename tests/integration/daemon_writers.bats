#!/usr/bin/env bats
# The daemon beside programs that write, and on a volume that fills up.
# bats file_tags=waits

load helpers/all
load helpers/daemon

# bats test_tags=slow
@test "a file that is always being rewritten is seldom read, and its unchanged part is shared" {
    equal_files content 4M "$DATA"/{quiet,busy}
    while :; do
        echo "$EPOCHREALTIME" 1<>"$DATA/busy"
        sleep 0.1
    done 3>&- &
    configure 'min-age = 1s'
    start=$SECONDS
    start_daemon
    sleep 12
    wait_stored "4 * MIB + 4 * KIB" "$DATA"
    assert "$(total_read) <= 4 * MIB * (4 + (SECONDS - $start) / 6)"
}

@test "fio finds no wrong byte in files that it writes while they are shared" {
    # Each block holds its own offset and the round, so the files are equal and a stray one shows.
    round() {
        fio --output="$WORK/fio" --directory="$DATA" --size=4M --bs=4k --rw=randwrite \
            --fallocate=none --verify=pattern --verify_pattern="\"round $1\"%o" --verify_fatal=1 \
            --verify_state_save=0 "${@:2}" \
            --name=buffered --ioengine=psync \
            --name=mapped --ioengine=mmap \
            --name=direct --ioengine=libaio --direct=1 --iodepth=4 || fail "$(<"$WORK/fio")"
    }
    round 0
    serve 'scan-interval = 1s'
    assert_stored "4 * MIB" "$DATA"
    # A pass that dedupctl starts does not wait for writes to end.
    while [[ ! -e $WORK/done ]]; do
        "$DEDUPCTL" run --json --config "$CONFIG" "$DATA"
    done >"$WORK/passes" 3>&- &
    asker=$!
    has_shared() {
        jq --exit-status --slurp 'any(.bytes_shared > 0)' "$WORK/passes" >/dev/null
    }
    for number in {1..30}; do
        round "$number" --rate=,2M
        if ((number >= 3)) && has_shared; then break; fi
    done
    touch "$WORK/done"
    wait "$asker"
    has_shared
    stop_daemon
    remount
    round "$number" --verify_only
    ctl check --config "$CONFIG" "$DATA"
    assert_status 0
}

@test "low free space starts a gc, although no event has reported the deletion" {
    remove_volume
    make_volume 512M
    equal_files content 32M "$DATA"/{a,b}
    serve 'max-watches = none'
    rm "$DATA"/{a,b}
    sync -f "$VOLUME"
    wait_until volume_is '.arena_only_bytes > 30 * 1048576'
    fallocate -l $(($(available_bytes) - 12 * MIB)) "$VOLUME/filler"
    wait_available "36 * MIB"
}

@test "outside the window nothing is shared, but deletions are collected" {
    equal_files gone 16M "$DATA"/gone.{a,b}
    set_local_time 12:00:00
    configure 'window = 01:00-05:00'
    ask run "$DATA"
    assert_stored "16 * MIB" "$DATA"
    start_daemon
    wait_until volume_is '.state == "outside_window" and .watches == 1 and .next_window != null'
    hold_daemon
    equal_files content 1M "$DATA"/{a,b}
    sync -f "$VOLUME"
    before=$(available_bytes)
    release_daemon
    rm "$DATA"/gone.{a,b}
    wait_available "$before + 15 * MIB"
    wait_until assert_read "34 * MIB"
    stop_daemon
    assert_unshared "$DATA"
    set_local_time 00:59:58
    start_daemon
    wait_stored MIB "$DATA"
    wait_idle
    assert_read "34 * MIB"
}
