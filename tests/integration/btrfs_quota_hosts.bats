#!/usr/bin/env bats
# Quotas on a btrfs volume that has several daemons, each with its own host-id.

load helpers/all
load helpers/hosts
load helpers/quota

@test "a copy of another host's file is shared, and its tenant stops paying once both are deleted" {
    enable_simple_quotas
    tenants a
    noise common 4M | put a/theirs
    backdate "$DATA"
    configure_host owner 'host-timeout = 1h'
    start_host owner
    await_idle owner
    kill_host owner
    noise common 4M | put a/ours
    for host in sender owner; do run_as "$host" --host-timeout 1h; done
    assert_charged a "4 * MIB"
    rm "$DATA"/a/*
    assert_charged a 0
}
