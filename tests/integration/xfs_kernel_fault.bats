#!/usr/bin/env bats
# The warning of a kernel in which racing direct writes can change reflinked blocks.

load helpers/all
load helpers/daemon

@test "a kernel that may lack the fix is named in the log and in status, unless that is turned off" {
    equal_files a 1M "$DATA"/{1,2}
    launch_with env LD_PRELOAD="$FIXTURES/preload_uname.so" UNAME_RELEASE=6.12.95
    ctl run --quiet "$DATA"
    assert_status 0
    assert_in stderr 'warning: .*CVE-2026-64600.*suppress-warning = xfs-direct-writes'
    assert_stored "$MIB" "$DATA"
    invoke status "$DATA"
    assert_in stdout 'Warning: .*CVE-2026-64600'
    invoke status --prometheus "$DATA"
    assert_in stdout '^dedupd_volume_warnings.* 1$'

    ctl run --quiet --suppress-warning xfs-direct-writes "$DATA"
    assert_empty stderr
    invoke status --json "$DATA"
    assert_json '.volumes[0].warnings == []'

    launch_with env LD_PRELOAD="$FIXTURES/preload_uname.so" UNAME_RELEASE=6.12.96
    ctl run --quiet "$DATA"
    assert_empty stderr
}

@test "the daemon logs it once, and tells users who cannot read the state" {
    configure
    UNAME_RELEASE=6.8.0 start_daemon_with uname
    wait_idle
    wait_caught_up
    assert_logged 1 CVE-2026-64600
    drop_root
    ask status --json
    assert_json '.volumes[0].warnings | map(.name) == ["xfs-direct-writes"]'
}
