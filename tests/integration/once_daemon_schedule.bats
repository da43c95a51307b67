#!/usr/bin/env bats
# When the daemon works, how fast, and what it falls back on.
# bats file_tags=waits

load helpers/all
load helpers/daemon

@test "with more directories than watches there is one warning, and the scan covers them" {
    mkdir "$DATA"/{1..6}
    serve 'max-watches = 3' 'scan-interval = 2s'
    assert_json '.volumes[0] | .watches == 3 and .lacks_watches'
    equal_files content 1M "$DATA"/{1..6}/file
    wait_stored MIB "$DATA"
    wait_idle
    assert_logged 1 'warning.*max-watches'
}

@test "when the queue overflows there is one warning, and a scan finds what was lost" {
    serve
    touch "$DATA"/{x,y}
    for flood in 1 2; do
        hold_daemon
        # The kernel joins only equal events that follow each other.
        (cd "$DATA" && yes $'x\ny' | head -n "$(</proc/sys/fs/inotify/max_queued_events)" | xargs touch)
        equal_files content 1M "$DATA/$flood".{a,b}
        release_daemon
        wait_stored MIB "$DATA"
    done
    assert_logged 1 'warning.*queue'
}

@test "a pass stops when the window closes, and goes on when it next opens" {
    equal_files content 64K "$DATA"/{a,z}
    configure_slow 'window = 01:00-05:00'
    start_daemon_at 02:00:00
    wait_until volume_is '.activity | .name == "Reading" and .done > 0'
    advance_clock 3
    wait_until volume_is '.state == "outside_window" and .last_pass != null'
    assert_json '.volumes[0].next_window | test("T01:00:00")'
    ask history --json "$DATA"
    assert_json '.passes[0] | .complete == false and .bytes_read > 0'
    assert_unshared "$DATA"
    first=$(json '.passes[0].bytes_read')
    assert "first < 64 * MIB"
    configure 'window = 01:00-05:00'
    ask reload
    wait_until volume_is '.state == "outside_window" and .next_scan != null'
    advance_clock 20
    wait_stored "64 * KIB" "$DATA"/{a,z}
    wait_idle
    assert "$(total_read) < 64 * MIB + 128 * KIB + $first"
}

@test "a pass that is given a window stops by itself when that closes" {
    configure_slow
    # Only a pass that begins in time makes the state, so the margin grows until one has.
    for margin in 2 10 50; do
        set_local_time "04:59:$((60 - margin))"
        ask run --json --window 01:00-05:00 "$DATA"
        assert_status 0
        [[ ! -e $STATE ]] || break
    done
    assert_json '.complete == false and .bytes_hashed < 67108864'
    [[ -e $STATE ]]
}

@test "outside the window, a file that is still being written waits for its next event" {
    configure 'window = 01:00-05:00'
    set_local_time 12:00:00
    start_daemon
    wait_until volume_is '.state == "outside_window" and .watches == 1 and .next_scan != null'
    hold_daemon
    noise first 1M >"$DATA/first"
    release_daemon
    wait_until volume_is '.pending_blocks == 256'
    # It seems to be written whenever the daemon looks.
    noise busy 2M >"$VOLUME/busy"
    touch -d '+1 hour' "$VOLUME/busy"
    hold_daemon
    ln "$VOLUME/busy" "$DATA/busy"
    noise closed 1M >"$DATA/closed"
    release_daemon
    wait_until volume_is '.pending_blocks == 512 and .pending_files == 0'
    touch "$DATA/busy"
    wait_until volume_is '.pending_blocks == 1024'
}

@test "the largest saving comes first" {
    load helpers/intervene
    equal_files small 2M "$DATA"/{a,z}.{1,2}
    equal_files large 32M "$DATA"/m.{1,2}
    configure
    signal_at dedupe 1 TERM
    ask run --json "$DATA"
    assert_json '.complete == false and .bytes_shared > 0'
    assert_stored "8 * MIB" "$DATA"/{a,z}.{1,2}
}

@test "the daemon shares young data only when it has reached min-age, and reads it once" {
    serve 'min-age = 5s'
    hold_daemon
    start=$EPOCHSECONDS
    equal_files content 1M "$DATA"/{a,b}
    release_daemon
    wait_stored MIB "$DATA"
    assert "EPOCHSECONDS - $start >= 5"
    wait_idle
    assert_read "2 * MIB"
}

@test "by default the daemon leaves new data alone, and run does not" {
    equal_files young 1M "$DATA"/young.{a,b}
    equal_files old 1M "$DATA"/old.{a,b}
    touch -d '11 minutes ago' "$DATA"/old.{a,b}
    configure
    sed -i /min-age/d "$CONFIG"
    start_daemon
    wait_stored MIB "$DATA"/old.{a,b}
    assert_unshared "$DATA"/young.{a,b}
    ask run "$DATA"
    assert_stored "2 * MIB" "$DATA"
}

@test "run --min-age leaves young data for a later pass, which need not read it again" {
    equal_files content 1M "$DATA"/{a,b}
    configure
    ask run --json --min-age 1h "$DATA"
    assert_json '.complete and .bytes_shared == 0 and .bytes_hashed == 2097152'
    sleep 1
    ask run --json --min-age 1s "$DATA"
    assert_json '.complete and .bytes_hashed == 0'
    assert_stored MIB "$DATA"
}

@test "exclude holds for files and directories, until a reload or a rename lifts it" {
    serve 'exclude = *.tmp' 'exclude = cache/'
    mkdir "$DATA/cache"
    equal_files content 1M "$DATA"/{a,b.tmp,c.tmp,cache/d}
    wait_caught_up
    assert_unshared "$DATA"/{b.tmp,c.tmp,cache}
    mv "$DATA"/b{.tmp,}
    wait_stored MIB "$DATA"/{a,b}
    configure 'exclude = *.tmp' 'exclude = *.new'
    ask reload
    equal_files content 1M "$DATA"/{e.new,f}
    wait_stored MIB "$DATA"/{a,f,cache}
    assert_unshared "$DATA"/{c.tmp,e.new}
}

@test "max-read-rate holds a pass back" {
    noise content 6M >"$DATA/a"
    backdate "$DATA"
    serve 'max-read-rate = 2M' 'hash = xxh3'
    assert_json '.volumes[0].last_pass | .bytes_read == 6291456 and .seconds >= 2.5'
}

# stop_while_idle PID: leaves it stopped, unless a thread was in a call that locks a file.
stop_while_idle() {
    local thread
    kill -s STOP "$1"
    for thread in "/proc/$1"/task/*; do
        echo "$(chrt -p "${thread##*/}" | grep -o 'SCHED_.*') $(ionice -p "${thread##*/}")"
    done | sort -u >"$WORK/priorities"
    assert_equal "$(<"$WORK/priorities")" 'SCHED_IDLE idle' || ! kill -s CONT "$1"
}

@test "a worker runs at idle priority, and the daemon recovers when it is killed" {
    configure_slow
    start_daemon
    wait_reading
    worker=$(workers)
    wait_until stop_while_idle "$worker"
    rm -r "$DATA/slow"
    equal_files content 64K "$DATA"/{a,b}
    kill -s KILL "$worker"
    wait_until assert_logged 1 'signal 9'
    wait_stored "64 * KIB" "$DATA"
    wait_idle
    assert_json '.volumes[0].error == null'
}

@test "a volume that fails stops no other, and is served once it works" {
    first=$DATA
    make_volume
    equal_files content 1M "$first"/{a,b} "$DATA"/{a,b}
    write_config '[volume broken]' "path = $VOLUME/missing" '[volume one]' "path = $first" \
        '[volume two]' "path = $DATA"
    start_daemon
    wait_stored MIB "$first"
    wait_stored MIB "$DATA"
    wait_until status_is '[.volumes[].state] == ["failed", "idle", "idle"]'
    assert_json '.volumes[0].error | test("missing")'
    assert_logged 1 'volume broken'
    mkdir "$VOLUME/new"
    noise content 1M >"$VOLUME/new/c"
    mv "$VOLUME"/{new,missing}
    wait_stored MIB "$DATA" "$VOLUME/missing"
}

@test "a mount that fstab lists is waited for, and its mount point is not served meanwhile" {
    mkdir "$DATA/late" "$WORK/upper" "$WORK/overlay"
    echo "/dev/late $DATA/late auto noauto 0 0" >"$WORK/upper/fstab"
    write_config '[volume test]' "path = $DATA/late"
    cat >"$WORK/with-fstab" <<EOF
#!/bin/sh
exec unshare --mount sh -c 'mount -t overlay -o lowerdir=/etc,upperdir=$WORK/upper,workdir=$WORK/overlay etc /etc &&
    exec "\$0" "\$@"' "$DEDUPD" "\$@"
EOF
    chmod +x "$WORK/with-fstab"
    DEDUPD=$WORK/with-fstab start_daemon
    wait_until volume_is '.state == "unmounted"'
    assert_absent "$STATE"
    nsenter --target "$DAEMON_PID" --mount mount --bind "$DATA/late" "$DATA/late"
    wait_until volume_is '.state == "idle" and .watches == 1'
}

@test "the daemon leaves nothing cached of more files than it can track in memory" {
    distinct_files content 17000 4096 "$DATA/small"
    remount
    serve
    assert_read "17000 * 4096"
    assert_equal "$(find "$DATA" -type f -exec fincore -nbo RES {} + | sort -un | xargs)" 0
}
