#!/usr/bin/env bats
# The sweeps of tests/unit/test_migrate.c, which by default leave out most calls.

load ../integration/helpers/all

setup() {
    make_scratch
    keep_disks_on tmpfs
}

@test "a migration survives a kill, a full disk and EIO at every seventh call that changes the disk" {
    FAULT_STRIDE=${FAULT_STRIDE:-7} TMPDIR=$DISKS "$BUILD/tests/unit/test_migrate"
}
