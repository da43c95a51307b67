# Running dedupctl. Its exit status is left in STATUS, its output in $WORK/stdout and $WORK/stderr.
# ctl, measure and pass fail the test if any file on any volume changed.

DEDUPCTL=$BUILD/dedupctl
LAUNCHER=()
HANG_SECONDS=300
export ORDINARY_USER=65534

# launch_with [COMMAND...]: from now on, starts dedupctl through that command.
launch_with() {
    LAUNCHER=("$@")
}

# From now on, runs dedupctl as ORDINARY_USER, who may not be able to reach the build directory.
drop_root() {
    install -m 755 "$DEDUPCTL" "$WORK/dedupctl"
    DEDUPCTL=$WORK/dedupctl
    # A build for coverage complains on standard error unless it can write its counts somewhere.
    mkdir -p "$WORK/counts" && chmod 777 "$WORK/counts"
    launch_with env GCOV_PREFIX="$WORK/counts" \
        setpriv --reuid "$ORDINARY_USER" --regid "$ORDINARY_USER" --clear-groups
}

# watch_opens PATH...: from now on, $WORK/opened lists those of the paths that dedupctl opened.
watch_opens() {
    launch_with "$FIXTURES/record_opens" "$WORK/opened" "$@" --
}

# invoke ARGUMENT...: only runs it. What it prints here is shown if the test fails.
invoke() {
    STATUS=0
    timeout --foreground --signal KILL "$HANG_SECONDS" "${LAUNCHER[@]}" "$DEDUPCTL" "$@" \
        >"$WORK/stdout" 2>"$WORK/stderr" </dev/null 3>&- || STATUS=$?
    echo "\$ dedupctl ${*@Q}: exit status $STATUS"
    tail -q -n 40 "$WORK/stdout" "$WORK/stderr" | cat -v
}

# ctl ARGUMENT...
ctl() {
    fingerprint >"$WORK/fingerprint"
    invoke "$@"
    assert_files_match "$WORK/fingerprint"
}

# measure ARGUMENT...: ctl between two remounts of the current volume. Sets FREED to the fall in
# used space, and ALLOWANCE to what state and metadata may cost.
measure() {
    local before after
    fingerprint --direct >"$WORK/fingerprint"
    before=$(used_bytes)
    ALLOWANCE=$(state_allowance)
    invoke "$@"
    after=$(used_bytes)
    export FREED=$((before - after)) ALLOWANCE
    assert_files_match "$WORK/fingerprint" --direct
}

# 0.5% of the data, 150 bytes a file, and 1 MiB.
state_allowance() {
    find "$VOLUME" -name .dedupd -prune -o -type f -printf '%b\n' |
        awk '{ bytes += $1 * 512 } END { printf "%.0f\n", bytes / 200 + NR * 150 + 2 ^ 20 }'
}

# pass [ARGUMENT...]: measures `run --json`, by default over DATA, and expects it to complete.
pass() {
    measure run --json "${@:-$DATA}"
    assert_status 0
    assert_json '.complete == true'
}

# json FILTER: prints a value from the last command's output.
json() {
    jq --exit-status --raw-output --null-input "input | $1" "$WORK/stdout"
}
