#!/usr/bin/env bats
# Quotas on a btrfs volume that has several daemons, each with its own host-id.

load helpers/all
load helpers/hosts
load helpers/intervene
load helpers/quota

@test "a copy of another host's file is shared, and its tenant stops paying once both are deleted" {
    enable_simple_quotas
    tenants a
    noise common 4M | put a/theirs
    claim_files_for owner
    noise common 4M | put a/ours
    for host in sender owner; do run_as "$host" --host-timeout 1h; done
    assert_charged a "4 * MIB"
    rm "$DATA"/a/*
    assert_charged a 0
}

# There are no slots under simple quotas. Of the older copies, the one with the lowest file ID stays.
@test "a batch that is merged again after another host's leaves no copy unshared" {
    enable_simple_quotas
    noise one 4M >"$DATA/early"
    noise two 4M >"$DATA/late"
    run_as other
    noise same 4M >"$DATA/lone"
    run_as killed
    noise same 4M >"$DATA/early"
    intervene dedupe 1 "cat ${DATA@Q}/lone | cat >${DATA@Q}/late &&
        ${DEDUPCTL@Q} run -q --host-id other --socket ${WORK@Q}/none ${DATA@Q}
        kill -s KILL \$PPID"
    invoke run --json --host-id killed --socket "$WORK/none" "$DATA"
    assert_intervened
    launch_with
    assert_stored "4 * MIB" "$DATA"/{early,late}
    assert_stored "8 * MIB" "$DATA"
    run_as killed
    assert_json .complete
    assert_stored "4 * MIB" "$DATA"
}
