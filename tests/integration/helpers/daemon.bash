# Running dedupd. Load it after helpers/all. Each daemon has a name, and under WORK its own
# NAME.conf, NAME.sock and NAME.log. The functions act on the one that use_daemon chose last.

DEDUPD=$BUILD/dedupd
declare -gA DAEMON_PIDS=()

teardown() {
    local result=0
    stop_daemons || result=1
    remove_scratch
    return "$result"
}

# use_daemon NAME: sets CONFIG, SOCKET and DAEMON_PID.
use_daemon() {
    DAEMON=$1 CONFIG=$WORK/$1.conf SOCKET=$WORK/$1.sock DAEMON_PID=${DAEMON_PIDS[$1]:-}
}

# write_config [LINE...]: the lines follow a [daemon] section under which data is shared at once,
# however busy the machine's disks are.
write_config() {
    use_daemon "${DAEMON:-dedupd}"
    printf '%s\n' '[daemon]' "socket = $SOCKET" 'min-age = 0' 'max-io-pressure = none' "$@" >"$CONFIG"
}

# configure [LINE...]: the lines follow a volume "test" that serves DATA.
configure() {
    write_config '[volume test]' "path = $DATA" "$@"
}

# start_daemon [OPTION...]: returns once it answers. In a session of its own, the kernel's
# autogroups keep other tests from starving its idle-priority workers.
start_daemon() {
    setsid "$DEDUPD" --config "$CONFIG" "$@" >>"$WORK/$DAEMON.log" 2>&1 </dev/null 3>&- &
    DAEMON_PID=$! DAEMON_PIDS[$DAEMON]=$!
    wait_until status_is ".daemon.pid == $DAEMON_PID"
}

# start_daemon_with LIBRARY: with fixtures/preload_LIBRARY.c.
start_daemon_with() {
    printf '%s\n' '#!/usr/bin/env bash' \
        "LD_PRELOAD=${FIXTURES@Q}/preload_$1.so exec ${DEDUPD@Q} \"\$@\"" >"$WORK/with-$1"
    chmod +x "$WORK/with-$1"
    DEDUPD=$WORK/with-$1 start_daemon
}

# serve [LINE...]: configures and starts a daemon, and waits until it has done what there is to do.
serve() {
    configure "$@"
    start_daemon --verbose
    wait_idle
}

has_ended() {
    [[ ! -e /proc/$1 ]] || grep -q '^State:.Z' "/proc/$1/status"
}

# stop_daemon [SIGNAL [EXIT_STATUS]]
stop_daemon() {
    local status=0
    unset "DAEMON_PIDS[$DAEMON]"
    kill -s CONT "$DAEMON_PID" && kill -s "${1:-TERM}" "$DAEMON_PID"
    wait_until has_ended "$DAEMON_PID" || kill -s KILL "$DAEMON_PID"
    wait "$DAEMON_PID" || status=$?
    echo "$DAEMON: exit status $status"
    tail -n 40 "$WORK/$DAEMON.log" | cat -v
    assert_equal "$status" "${2:-0}"
}

stop_daemons() {
    local name result=0
    for name in "${!DAEMON_PIDS[@]}"; do
        use_daemon "$name"
        stop_daemon TERM || result=1
    done
    return "$result"
}

# invoke_daemon ARGUMENT...: like invoke, for a dedupd that ends by itself.
invoke_daemon() {
    DEDUPCTL=$DEDUPD invoke --config "$CONFIG" "$@"
}

# ask COMMAND [ARGUMENT...]: invoke, with the daemon's configuration.
ask() {
    invoke "$@" --config "$CONFIG"
}

# status_is FILTER: it is true of `status --json`, which is left in $WORK/stdout.
status_is() {
    "$BUILD/dedupctl" status --json --socket "$SOCKET" --config "$CONFIG" >"$WORK/stdout" 3>&-
    assert_json "$1"
}

# volume_is FILTER: the same, of the first volume.
volume_is() {
    status_is ".volumes[0] | $1"
}

# Waits until the first volume has been scanned, and nothing is running or pending there.
wait_idle() {
    wait_until is_idle
}

# The state is also "idle" while a pass has yet to report its first step.
is_idle() {
    volume_is '.state == "idle" and .hash != null and .next_scan != null and
        .pending_files + .pending_blocks + .pending_events == 0' && has_no_worker
}

# configure_slow [LINE...]: configure, with 64 MiB in DATA/slow that a pass takes 17 minutes to
# read. The files are small, so that it takes a step each second.
configure_slow() {
    distinct_files slow 1024 $((64 * KIB)) "$DATA/slow"
    backdate "$DATA"
    configure 'max-read-rate = 64K' 'hash = xxh3' "$@"
}

# Waits until a pass is reading. A max-read-rate must keep it at that for minutes, and the files
# must be backdated, or this may see a pass that defers them and ends.
wait_reading() {
    wait_until volume_is '.activity.name == "Reading"'
}

# Until release_daemon no pass runs, so none sees a change that is only half made.
hold_daemon() {
    kill -s STOP "$DAEMON_PID"
    wait_until grep -q '^State:.T' "/proc/$DAEMON_PID/status"
    wait_until has_no_worker
}

release_daemon() {
    kill -s CONT "$DAEMON_PID"
}

# wait_stored BYTES PATH...: waits until assert_stored holds.
wait_stored() {
    wait_until assert_stored "$@"
}

# Waits until the daemon has shared two new files in DATA, and so has seen all that came before.
wait_caught_up() {
    local name=$DATA/marker-$((++MARKER_COUNT))
    equal_files "$name" 64K "$name".{a,b}
    wait_stored "64 * KIB" "$name".{a,b}
}

# wait_available BYTES: waits until df shows that much room on the current volume.
wait_available() {
    wait_until has_available "$1"
}

has_available() {
    assert "$(available_bytes) >= $1"
}

available_bytes() {
    echo $(($(stat -f -c '%a * %S' "$VOLUME")))
}

# Prints the process IDs of the daemon's workers.
workers() {
    pgrep --parent "$DAEMON_PID"
}

has_no_worker() {
    local pid
    for pid in $(workers); do has_ended "$pid" || return; done
}

# Prints how much all passes over the current volume have hashed.
total_read() {
    "$BUILD/dedupctl" history --json --config "$CONFIG" "$DATA" |
        jq '[.. | .bytes_hashed? // empty] | add // 0'
}

# assert_read BYTES: that is exactly how much.
assert_read() {
    assert_equal "$(total_read)" $(($1))
}

# assert_logged COUNT REGEX: so many lines of the daemon's log match.
assert_logged() {
    assert_equal "$(grep -aciE -e "$2" "$WORK/$DAEMON.log")" "$1"
}

# set_local_time HH:MM:SS: chooses the time zone in which it is that time now.
set_local_time() {
    local east=$((($(date -u -d "1970-01-01 $1" +%s) - EPOCHSECONDS % 86400 + 86400) % 86400))
    export TZ=TEST-$((east / 3600)):$((east / 60 % 60)):$((east % 60))
}

# start_daemon_at HH:MM:SS: at that local time, with a clock that advance_clock can put forward.
start_daemon_at() {
    set_local_time "$1"
    : >"$WORK/clock"
    CLOCK_FILE=$WORK/clock start_daemon_with clock
}

# advance_clock HOURS
advance_clock() {
    truncate -s +$(($1 * 3600)) "$WORK/clock"
}
