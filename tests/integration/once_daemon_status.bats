#!/usr/bin/env bats
# What status shows, and how the daemon takes its configuration.

load helpers/all
load helpers/daemon

@test "status tells the same savings with the daemon running and stopped" {
    equal_files content 8M "$DATA"/{a,b}
    serve
    assert_json ".volumes[0] | .path == \"$VOLUME\" and .filesystem == \"$FS\" and .state_bytes > 0"
    assert_between '.volumes[0].bytes_saved' "7 * MIB" "8 * MIB"
    saved=$(json '.volumes[0].bytes_saved')
    ask status
    assert_in stdout "Daemon.* running \(process $DAEMON_PID"
    assert_in stdout 'State.* idle'
    stop_daemon
    ask status --json
    assert_status 0
    assert_json ".daemon.running == false and
        (.volumes[0] | .state == \"not_served\" and .bytes_saved == $saved and .last_pass.complete)"
    ask status --prometheus
    assert_in stdout '^dedupd_up 0$'
    assert_in stdout "^dedupd_saved_bytes\{volume=\"test\",path=\"$VOLUME\"\} $saved$"
}

@test "status tells what a pass is doing and how long that will take; SIGTERM ends it cleanly" {
    configure_slow
    start_daemon
    wait_until volume_is '.state == "working" and .activity.seconds_left > 0'
    assert_json '.volumes[0].activity | .name == "Reading" and .total == 67108864 and .done < .total'
    stop_daemon
    ask run --json --max-read-rate none
    assert_json '.complete and .repairs == 0 and .bytes_hashed < 67108864'
    assert_empty stderr
}

@test "status --watch follows the daemon until it is interrupted" {
    serve
    env --default-signal=INT "$DEDUPCTL" status --watch --config "$CONFIG" >"$WORK/watch" 3>&- &
    watcher=$!
    wait_until assert_in watch 'State.* idle'
    ask pause
    wait_until assert_in watch 'State.* paused'
    stop_daemon
    wait_until assert_in watch 'not running'
    kill -s INT "$watcher"
    wait "$watcher"
}

@test "status --prometheus keeps any name inside its label" {
    move_volume "$MOUNTS/"$'a"} 1\nforged 2\\\xff'
    ln -s "$DATA" "$WORK/link"
    write_config '[volume b"} 3 \]' "path = $WORK/link"
    start_daemon
    wait_idle
    ask status --prometheus
    assert_status 0
    assert_in stdout '^dedupd_up 1$'
    assert_in stdout '^dedupd_volume_served\{volume="b\\"\} 3 .*forged.*\} 1$'
    iconv -f UTF-8 -t UTF-8 "$WORK/stdout" >/dev/null
    value='"([^"\\]|\\["\\n])*"'
    sed -E "/^# (HELP|TYPE) /d; /^dedupd_[a-z_]+(\{volume=$value,path=$value\})? -?[0-9]+$/d" \
        "$WORK/stdout" >"$WORK/malformed"
    assert_empty malformed
    stop_daemon
    umount "$VOLUME"
}

@test "--check-config passes a good file, warns of a missing path, and creates nothing" {
    configure '[volume later]' "path = $VOLUME/missing"
    invoke_daemon --check-config --json
    assert_status 0
    assert_json '.ok and [.volumes[].usable] == [true, false]'
    assert_in stderr 'warning: volume later'
    assert_absent "$STATE"
    assert_absent "$SOCKET"
}

@test "--check-config refuses a volume whose paths are on two filesystems" {
    first=$DATA
    make_volume
    configure "path = $first"
    invoke_daemon --check-config
    assert_status 2
    assert_in stderr 'its own \[volume\]'
}

@test "a BOM, CRLF, upper case, quotes, blanks, long lines and marks in paths are read as meant" {
    printf -v long '%0250d' 0
    DATA="$DATA/$long/$long/a ;b #c ]d"
    mkdir -p "$DATA"
    equal_files content 1M "$DATA"/{a,b}
    use_daemon dedupd
    printf '%s\r\n' $'\xef\xbb\xbf[DAEMON]' "Socket = '$SOCKET'" 'MEMORY = 64 MiB' \
        'max_io_pressure = none' "[Volume ${long:0:60}]" "PATH = \"$DATA\"" 'Min-Age = 0 ; at once' \
        'window = 1:00 - 5:00' >"$CONFIG"
    set_local_time 02:00:00
    start_daemon
    wait_stored MIB "$DATA"
    volume_is ".name == \"${long:0:60}\" and (.window_end | test(\"T05:00:00\"))"
}

@test "a bad file is refused with file, line and cause, and no daemon starts" {
    refused() {
        invoke_daemon --check-config
        assert_status 2
        assert_in stderr "dedupd.conf:$1"
    }
    configure 'window = 1-5'
    refused '7: .*01:00-05:00'
    configure
    iconv -t UTF-16 -o "$CONFIG" <<<"$(<"$CONFIG")"
    refused '1: .*UTF-16'
    configure 'scan-intervall = 1h'
    refused "7: .*scan-intervall.*scan-interval\b"
    invoke_daemon
    assert_status 2
    assert_absent "$SOCKET"
}
