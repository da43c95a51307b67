# Comparing an estimate with the pass that follows it.

# Lists all that is on the current volume, the state included, with its times.
inventory() {
    find "$VOLUME" -printf '%p %s %b %T@ %C@\n' | sort
}

# estimate [ARGUMENT...]: by default over DATA. It must leave the volume and TMPDIR as they were.
estimate() {
    local before
    remount
    before=$(inventory)
    mkdir -p "$WORK/tmp"
    TMPDIR=$WORK/tmp ctl estimate --json "${@:-$DATA}"
    assert_status 0
    assert_equal "$(inventory)" "$before"
    rmdir "$WORK/tmp"
    ESTIMATE=$(json .bytes_reclaimable)
    export ESTIMATE
}

# assert_estimate_was_right: within 3% of what the last pass freed, and 512 KiB for metadata.
assert_estimate_was_right() {
    assert "(ESTIMATE - FREED) ** 2 <= (FREED * 3 / 100 + 512 * KIB) ** 2"
}

# predict AT_LEAST [ARGUMENT...]: an estimate, and the pass, which must free at least so much.
predict() {
    local rewritten
    estimate --brief "${@:2}" "$DATA"
    rewritten=$(json .bytes_rewritten)
    pass "${@:2}" "$DATA"
    assert "FREED >= $1 && ESTIMATE >= 0"
    assert_estimate_was_right
    assert_between .bytes_rewritten "$rewritten * 97 / 100" "$rewritten * 103 / 100"
}
