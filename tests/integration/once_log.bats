#!/usr/bin/env bats
# A reader of standard error that is slow, or has stopped.
# bats file_tags=waits

load helpers/all
load helpers/daemon

SKIPPED=1000

# With --verbose, a walk logs a line for each of these. Together they overfill any buffer.
setup() {
    make_scratch
    make_volume 512M
    zeros "$SKIPPED" | split -b 1 -a 4 -d --additional-suffix .tmp - "$DATA/$(printf '%0200d' 0)"
    equal_files content 1M "$DATA"/{a,b}
    backdate "$DATA"/{a,b}
    configure 'exclude = *.tmp'
}

# start_stalled KIND: nothing reaches the daemon's log until $WORK/go exists.
start_stalled() {
    printf '%s\n' '#!/usr/bin/env bash' \
        "exec ${TOOLS@Q}/stalled-log $1 ${WORK@Q}/go ${DEDUPD@Q} \"\$@\"" >"$WORK/stalled"
    chmod +x "$WORK/stalled"
    DEDUPD=$WORK/stalled start_daemon --verbose
    wait_stored MIB "$DATA"/{a,b}
    wait_idle
}

# The reports in the log add up to the count in the status.
drops_are_reported() {
    local reported
    reported=$(awk '/^dedupd: warning: dropped [0-9]+ log line/ { sum += $4 } END { print sum + 0 }' \
        "$WORK/dedupd.log")
    status_is ".daemon.log_lines_dropped == $reported"
}

# assert_works_while_stalled KIND
assert_works_while_stalled() {
    start_stalled "$1"
    ask pause # which the daemon itself logs
    assert_status 0
    status_is '.daemon.paused and .daemon.log_lines_dropped > 100'
    touch "$WORK/go"
    wait_until drops_are_reported
    assert "$(grep -c 'tmp: skipped: Excluded$' "$WORK/dedupd.log") + $(json .daemon.log_lines_dropped) > SKIPPED"
    ask resume
    wait_until assert_logged 1 '^dedupd: resumed$'
    assert_logged 0 O_NONBLOCK
}

@test "the daemon goes on when nobody reads its pipe, and reports what it dropped" {
    assert_works_while_stalled pipe
}

@test "the daemon goes on when nobody reads its socket" {
    assert_works_while_stalled socket
}

@test "the daemon goes on when nobody reads its terminal" {
    assert_works_while_stalled terminal
}

@test "the daemon reloads and ends while nobody reads its log" {
    start_stalled pipe
    ask reload
    assert_status 0
    stop_daemon
}

# assert_loses_nothing KIND [SECONDS]: the reader starts that long after dedupctl waits for it.
assert_loses_nothing() {
    local pid
    "$TOOLS/stalled-log" "$1" "$WORK/go" "$DEDUPCTL" run --verbose --config "$CONFIG" "$DATA" \
        >"$WORK/output" 3>&- &
    pid=$!
    wait_until waits_or_has_ended "$pid"
    sleep "${2:-0}"
    touch "$WORK/go"
    wait "$pid"
    wait_until has_all_lines
}

waits_or_has_ended() {
    has_ended "$1" || grep -qE 'pipe_write|poll' "/proc/$1/wchan"
}

has_all_lines() {
    assert_equal "$(grep -c 'tmp: skipped: Excluded$' "$WORK/output")" "$SKIPPED"
}

@test "a pass that was handed to the daemon waits for the slow reader of dedupctl" {
    start_daemon
    wait_idle
    assert_loses_nothing pipe 7 # well past the SO_SNDTIMEO of the control socket
    assert_in output 'the daemon has run the pass'
}

@test "dedupctl waits for a slow reader whose pipe is non-blocking" {
    assert_loses_nothing nonblocking-pipe
}
