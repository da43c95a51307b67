# Acting at an exact point of a pass, through fixtures/preload_intervene.c.

# intervene CALL N COMMAND: from now on, dedupctl waits before its Nth such call while sh runs the
# command. The fixture lists the calls. `launch_with` alone ends that.
intervene() {
    rm -f "$WORK/intervened"
    launch_with env LD_PRELOAD="$FIXTURES/preload_intervene.so" WORK="$WORK" MOUNTS="$MOUNTS" \
        INTERVENE_CALL="$1" INTERVENE_AT="$2" INTERVENE_COMMAND="touch '$WORK/intervened'; $3"
}

# signal_at CALL N SIGNAL
signal_at() {
    intervene "$1" "$2" "kill -s $3 \$PPID"
}

intervened() {
    [[ -e $WORK/intervened ]]
}

assert_intervened() {
    intervened || fail "dedupctl never reached the call at which to intervene"
}
