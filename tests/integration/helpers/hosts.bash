# Several hosts on one local volume, told apart by host-id. Load it after helpers/all. Each has,
# under WORK, its own NAME.conf, NAME.log and NAME.trace (see fixtures/preload_trace.c).

declare -gA HOST_PIDS=()
: "${WAIT_SECONDS:=600}"

teardown() {
    local name
    for name in "${!HOST_PIDS[@]}"; do kill_host "$name"; done
    tail -n 8 "$WORK"/*.log 2>/dev/null || true
    remove_scratch
}

# configure_host NAME [LINE...]: it serves DATA. Its host-id is NAME, up to any dot.
configure_host() {
    printf '%s\n' '[daemon]' "socket = $WORK/$1.sock" "host-id = ${1%.*}" 'min-age = 0' \
        'max-io-pressure = none' '[volume test]' "path = $DATA" "${@:2}" >"$WORK/$1.conf"
}

# start_host NAME: in a session of its own, so that it can be killed with its workers.
start_host() {
    setsid "$FIXTURES/without_io_uring" EPERM env LD_PRELOAD="$FIXTURES/preload_trace.so" \
        TRACE_UNDER="$DATA/" TRACE_FILE="$WORK/$1.trace" \
        "$BUILD/dedupd" --verbose --config "$WORK/$1.conf" >>"$WORK/$1.log" 2>&1 </dev/null 3>&- &
    HOST_PIDS[$1]=$!
}

is_session_over() {
    ! grep -qsE "^[0-9]+ \(.*\) [^Z] [0-9]+ [0-9]+ $1 " /proc/[0-9]*/stat
}

# kill_host NAME: as a power cut would, but for the page cache.
kill_host() {
    local pid=${HOST_PIDS[$1]}
    unset "HOST_PIDS[$1]"
    kill -s KILL -- "$pid" "-$pid" 2>/dev/null || true
    wait "$pid" 2>/dev/null || true
    wait_until is_session_over "$pid"
}

stop_hosts() {
    local name
    kill "${HOST_PIDS[@]}"
    for name in "${!HOST_PIDS[@]}"; do
        wait "${HOST_PIDS[$name]}"
        unset "HOST_PIDS[$name]"
    done
}

# host_says NAME FILTER: the filter is true of the volume in that host's status. In it, host(NAME)
# is an entry of .hosts.
host_says() {
    "$DEDUPCTL" status --json --config "$WORK/$1.conf" |
        jq -nec "def host(\$name): .hosts[] | select(.name == \$name);
            input.volumes[0] | ., [($2)] == [true]"
}

# await_idle NAME...: each has scanned the volume and has nothing left to do.
await_idle() {
    local name
    for name; do
        wait_until host_says "$name" '(.state | IN("idle", "outside_window")) and .watches > 0 and
            .next_scan != null and
            (host("'"${name%.*}"'") | .pending_files + .pending_blocks + .pending_requests == 0)'
    done
}

# claim_files_for NAME: that host reads the files in DATA, and so owns them. It then makes no more
# passes, but counts as alive for hosts with a host-timeout of 1h.
claim_files_for() {
    backdate "$DATA"
    configure_host "$1" 'host-timeout = 1h'
    start_host "$1"
    await_idle "$1"
    kill_host "$1"
}

# run_as NAME [ARGUMENT...]: one pass of that host, outside any daemon.
run_as() {
    ctl run --json --host-id "$1" --socket "$WORK/none.sock" "${@:2}" "$DATA"
}

# traced_bytes NAME...: how much of the files those hosts have read.
traced_bytes() {
    local name
    for name; do cat "$WORK/$name.trace" 2>/dev/null || true; done |
        awk '$1 == "read" { bytes += $2 } END { printf "%.0f\n", bytes }'
}
