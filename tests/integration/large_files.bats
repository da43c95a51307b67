#!/usr/bin/env bats
# Files of a gibibyte: past the kernel's limit for one call, and in linear time.

load helpers/all

setup() {
    make_scratch
}

# pass_over_growing GENERATOR: a pass over 256 MiB of it, then one over 1 GiB, which may take
# about four times as many calls. Quadratic work would take sixteen times as many.
pass_over_growing() {
    local calls
    make_volume
    "$1" 256M >"$DATA/file"
    pass
    calls=$(json .dedupe_calls)
    remove_volume

    make_volume
    "$1" 1G >"$DATA/file"
    pass
    assert_between .dedupe_calls 1 "5 * $calls + 16"
    assert_between .dedupe_calls 1 "GIB / (64 * KIB)"
    assert_between .bytes_read GIB GIB
}

@test "equal files of 1 GiB + 4 KiB + 1 byte are shared to the last byte" {
    make_volume 4G
    equal_files content $((GIB + 4 * KIB + 1)) "$DATA/a" "$DATA/b"
    pass
    assert_stored "GIB + 8 * KIB" "$DATA"
    assert_freed GIB
    assert_report_matches_df
}

@test "1 GiB of written zeros becomes a hole, with linear work" {
    pass_over_growing zeros
    assert_equal "$(extents mapped "$DATA")" 0
    assert_freed GIB
}

@test "1 GiB of one repeated block keeps 256 KiB in each 128 MiB, with linear work" {
    pass_over_growing repeated_block
    assert "$(extents distinct "$DATA") <= 2 * MIB + 4 * KIB"
    assert_freed "GIB - 2 * MIB"
}
