#!/usr/bin/env bats
# Compaction moves the blocks of all users of an extent, unless one of them is block-addressed.

load helpers/all
load helpers/in_use

@test "an extent that only a listed swap file still uses is not compacted" {
    noise content 16M >"$DATA/large"
    sync "$DATA/large"
    pass
    head -c 512K "$DATA/large" | tee "$DATA/swap" >/dev/null
    pass
    assert_stored "16 * MIB" "$DATA"
    mkswap_unnoticed "$DATA/swap"
    before=$(extents layout "$DATA/swap")
    rm "$DATA/large"
    pass
    assert_equal "$(extents layout "$DATA/swap")" "$before"
}
