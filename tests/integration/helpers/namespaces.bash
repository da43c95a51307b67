# Running a program in namespaces of its own, so that the machine's limits do not change.

# wrap PROGRAM UNSHARE_OPTIONS COMMAND: $WORK/wrapped runs the command and the program under unshare.
wrap() {
    printf '%s\n' "#!/usr/bin/env -S unshare $2 bash" 'set -e' "$3" "exec ${1@Q} \"\$@\"" >"$WORK/wrapped"
    chmod +x "$WORK/wrapped"
}

# wrap_in_cgroup FILE BYTES: $WORK/wrapped is a dedupctl that finds itself in /slice/unit of a
# cgroup v2 tree with that one limit. It obeys INTERVENE_CALL.
wrap_in_cgroup() {
    mkdir -p "$WORK/cgroup/slice/unit"
    echo max | tee "$WORK"/cgroup/slice/{,unit/}memory.{max,high} >/dev/null
    echo 0 | tee "$WORK"/cgroup/slice/{,unit/}memory.current >/dev/null
    echo "$2" >"$WORK/cgroup/$1"
    echo 0::/slice/unit >"$WORK/membership"
    wrap "$BUILD/dedupctl" --mount "mount --bind ${WORK@Q}/cgroup /sys/fs/cgroup
        mount --bind ${WORK@Q}/membership /proc/\$\$/cgroup
        export LD_PRELOAD=${FIXTURES@Q}/preload_intervene.so"
}
