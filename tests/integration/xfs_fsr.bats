#!/usr/bin/env bats
# Files that xfs_fsr(8) moves although their number of extents does not show it.

load helpers/all
load helpers/intervene

@test "a sparse source is shared again after defragmentation, which keeps its number of extents" {
    { noise common 2M && noise own 2M; } >"$DATA/source"
    noise end 1M | write_at "$DATA/source" $((8 * MIB))
    pass
    noise common 2M >"$DATA/copy"
    pass
    xfs_fsr "$DATA/source"
    assert "$(extents distinct "$DATA") == 7 * MIB"
    pass
    assert_stored "5 * MIB" "$DATA"
}

@test "what a killed pass has shared is shared again after defragmentation" {
    { noise common 2M && noise one 4M; } >"$DATA/a"
    { noise common 2M && noise other 2M; } >"$DATA/b"
    signal_at clone 1 KILL
    ctl run "$DATA"
    assert_intervened
    launch_with
    pass
    xfs_fsr "$DATA/b"
    assert "$(extents distinct "$DATA") == 10 * MIB"
    pass
    assert_stored "8 * MIB" "$DATA"
}
