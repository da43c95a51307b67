#!/usr/bin/env bats
# What OCFS2 does not protect during a dedupe call: stores through mmap, other hosts' locks, and
# crashes. The steps are in tests/cluster/safety.bash. RESETS=20 repeats the crash.
# bats file_tags=slow,emulator

load helpers/all
load helpers/ocfs2

@test "no store is lost, no host hangs, and a range that a crash tears is reported and restored" {
    echo "${RESETS:-1}" >"$WORK/resets"
    DEAD_AFTER=20 on_two_hosts 4K store_on_this_host store_on_the_other_host read_on_the_other_host \
        unshare_a_file reset_inside_calls
}
