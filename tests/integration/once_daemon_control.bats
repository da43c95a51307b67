#!/usr/bin/env bats
# The control socket, and the commands that use it.
# bats file_tags=waits

load helpers/all
load helpers/daemon

# Sends standard input as it is, and leaves the answer in $WORK/stdout.
send_raw() {
    "$TOOLS/raw-client" "$SOCKET" >"$WORK/stdout"
}

@test "pause stops a pass and starts no other, until resume" {
    equal_files content 8M "$DATA"/{a,b}
    backdate "$DATA"
    configure 'max-read-rate = 64K' 'hash = xxh3'
    start_daemon
    wait_reading
    ask pause
    assert_status 0
    wait_until status_is '.daemon.paused and .volumes[0].state == "paused"'
    configure
    ask reload
    sleep 2
    status_is '.daemon.paused and .volumes[0].state == "paused"'
    assert_unshared "$DATA"
    ask resume --json
    assert_json .ok
    wait_stored "8 * MIB" "$DATA"
}

@test "reload and SIGHUP add and remove volumes" {
    equal_files content 1M "$DATA"/{a,b}
    write_config
    start_daemon
    assert_logged 1 'nothing to serve'
    configure
    kill -s HUP "$DAEMON_PID"
    wait_stored MIB "$DATA"
    write_config
    ask reload
    assert_status 0
    status_is '.daemon.running and .volumes == []'
}

@test "after a bad reload the old configuration stays in force" {
    serve
    configure 'exclude = *' 'min-aeg = 1h'
    ask reload --socket "$SOCKET"
    assert_status 1
    assert_in stderr "dedupd.conf:8: .*min-aeg.*min-age.*old configuration"
    kill -s HUP "$DAEMON_PID"
    wait_until assert_logged 2 'old configuration stays'
    wait_caught_up
}

@test "run and gc are handed to the daemon, with their paths and options" {
    mkdir "$DATA"/{asked,other}
    serve 'max-watches = none'
    equal_files content 4M "$DATA"/asked/{a,b,c.tmp} "$DATA/other/d"
    cd "$DATA"
    ask run --json --window "$(date -d '+12 hours' +%H):00-$(date -d '+13 hours' +%H):01" asked
    assert_in stderr 'outside the window'
    assert_json '.complete == false and .bytes_hashed == 0'
    ask run --json --verbose --exclude '*.tmp' asked
    assert_status 0
    assert_in stderr 'c.tmp: skipped'
    assert_in stderr 'the daemon has run the pass'
    assert_json '.complete and .bytes_shared == 4194304 and .skipped.excluded == 1'
    assert_unshared asked/c.tmp other
    rm asked/{a,b}
    ask gc --json --verbose "$DATA"
    assert_in stderr 'the daemon has run the pass'
    assert_json '.complete and .bytes_released == 4194304'
    ask run --verbose
    assert_in stderr 'the daemon has run the pass'
    assert_stored "4 * MIB" "$DATA"
}

@test "a run with another hash or block size is refused, and the index stays" {
    equal_files content 1M "$DATA"/{a,b}
    serve 'hash = xxh3'
    for option in --hash=sha256 --block-size=64K; do
        ask run "$option" "$DATA"
        assert_status 1
        assert_in stderr 'another hash or block-size'
    done
    wait_until volume_is '.hash == "xxh3" and .block_size == 4096 and .error == null'
}

@test "Ctrl-C stops a pass that was handed over, and so does the death of its client" {
    serve 'max-watches = none' 'hash = xxh3'
    ask pause
    equal_files content 16M "$DATA"/{a,b}
    for signal in KILL INT; do
        env --default-signal=INT "$DEDUPCTL" run --json --config "$CONFIG" --max-read-rate 64K \
            >"$WORK/run" 3>&- &
        client=$!
        wait_reading
        kill -s "$signal" "$client"
        wait_until volume_is '.state == "paused"'
    done
    wait "$client"
    assert_equal "$(jq .complete "$WORK/run")" false
    ask resume
    wait_stored "16 * MIB" "$DATA"
}

@test "an ordinary user may ask for the status, and change nothing" {
    equal_files content 4M "$DATA"/{a,b}
    serve
    drop_root
    ask status --json
    assert_status 0
    assert_json '.daemon.running and .volumes[0].bytes_saved > 0'
    ask status --json "$DATA"
    assert_json '.volumes[0].name == "test" and .volumes[0].bytes_saved > 0'
    for command in pause resume reload; do
        ask "$command"
        assert_status 1
        assert_in stderr 'permission denied'
    done
    install -m 755 "$TOOLS/raw-client" "$WORK"
    for command in run gc; do
        echo "{\"version\": 1, \"command\": \"$command\", \"state\": \"$STATE\"}" |
            PATH=/usr/bin:/bin "${LAUNCHER[@]}" "$WORK/raw-client" "$SOCKET" >"$WORK/stdout"
        assert_json '.type == "error" and (.text | test("permission denied"))'
    done
    status_is '.daemon.paused == false'
}

@test "malformed, oversized and newer requests are each answered with an error" {
    serve
    for request in 'pause' '[1]' '{"command": "pause"}' '{"version": 1, "command": 7}' \
        '{"version": 1, "command": "pause\u0000"}'; do
        send_raw <<<"$request"
        assert_json '.version == 1 and .type == "error"'
    done
    send_raw <<<'{"version": 2, "command": "pause"}'
    assert_json '.text | test("version 1")'
    zeros 4M | send_raw
    assert_json '.text | test("too long")'
    for part in '"paths": [null]' '"paths": ["relative"]' '"options": [7]' \
        '"options": [{"name": "memory", "value": "1"}]'; do
        send_raw <<<"{\"version\": 1, \"command\": \"run\", \"state\": \"$STATE\", $part}"
        assert_json '.type == "error" and (.text | test("absolute|option"))'
    done
    wait_until status_is '.daemon.paused == false and .volumes[0].error == null'
}

@test "silent clients hold up nothing, and are dropped" {
    serve
    printf '{"version": 1, ' | "$TOOLS/raw-client" "$SOCKET" 100 >"$WORK/silent" 3>&- &
    silent=$!
    wait_until assert_in silent connected
    status_is .daemon.running
    wait_caught_up
    wait "$silent"
}

@test "a socket takes one daemon; another socket another; a dead daemon's is taken over" {
    write_config
    start_daemon
    invoke_daemon
    assert_status 1
    assert_in stderr 'already running'
    use_daemon other
    write_config
    start_daemon
    use_daemon dedupd
    status_is ".daemon.pid == $DAEMON_PID"
    stop_daemon KILL 137
    ask pause
    assert_status 1
    assert_in stderr 'not running'
    start_daemon
    stop_daemon INT
    assert_absent "$SOCKET"
}

@test "the daemon's pass yields to an import, and then goes on" {
    noise new 1M >"$WORK/new"
    configure_slow
    start_daemon
    wait_reading
    ask import "$WORK/new" "$DATA/new"
    assert_status 0
    cmp "$WORK/new" "$DATA/new"
    wait_reading
}
