#!/usr/bin/env bats
# The daemon's passes run at idle priority, but not while they hold a lock of a user's file.

load helpers/all
load helpers/daemon

setup() {
    make_scratch
    make_volume
}

@test "the daemon locks no file at idle priority, and is idle between locks" {
    noise common 2M >"$DATA/a"
    { noise common 1M && noise own 1M; } >"$DATA/b"
    backdate "$DATA"
    remount
    configure
    PRIORITY_FILE=$WORK/calls PRIORITY_UNDER=$DATA start_daemon_with priority
    wait_stored "3 * MIB" "$DATA"
    wait_idle
    stop_daemon
    for call in list fiemap dedupe clone; do
        assert_in calls "^$call cpu=normal io=normal"
    done
    assert_in calls '^(submit|read) cpu=normal'
    assert_not_in calls '^(list|fiemap|dedupe|clone|search|read) .*idle'
    assert_not_in calls '^(poll|prefetch|submit) cpu=idle'
    assert_in calls '^prefetch cpu=normal io=idle'
    sed -n '/^dedupe/,$p' "$WORK/calls" >"$WORK/later"
    assert_in later '^statx cpu=idle io=idle'
}
