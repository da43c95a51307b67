#!/usr/bin/env bats
# Files of a gibibyte, past the kernel's limit for one call, and sparse ones up to our own limit.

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
    assert_between .bytes_hashed GIB GIB
}

# bats test_tags=slow
@test "equal files of 1 GiB + 4 KiB + 1 byte are shared to the last byte" {
    make_volume 4G
    equal_files content $((GIB + 4 * KIB + 1)) "$DATA/a" "$DATA/b"
    pass
    assert_stored "GIB + 8 * KIB" "$DATA"
    assert_freed GIB
    assert_report_matches_df
}

# bats test_tags=slow
@test "1 GiB of written zeros becomes a hole, with linear work" {
    pass_over_growing zeros
    assert_equal "$(extents mapped "$DATA")" 0
    assert_freed GIB
}

# bats test_tags=slow
@test "1 GiB of one repeated block keeps 256 KiB in each 128 MiB, with linear work" {
    pass_over_growing repeated_block
    assert "$(extents distinct "$DATA") <= 2 * MIB + 4 * KIB"
    assert_freed "GIB - 2 * MIB"
}

# sparse FILE BYTES: the same MiB at its start, in its middle and at its end.
sparse() {
    local offset
    for offset in 0 $(($2 / 2)) $(($2 - MIB)); do noise content 1M | write_at "$1" "$offset"; done
}

@test "sparse files of 16 TiB and of 64 TiB cost each command only their data" {
    make_volume
    sparse "$DATA/large" $((16 << 40))
    sparse "$DATA/largest" $((64 << 40))
    for command in analyze estimate run; do
        invoke "$command" --json "$DATA"
        assert_status 0
        assert_json "(.bytes_hashed // .bytes_read) == 6 * $MIB and .skipped == {}"
    done
    assert_stored MIB "$DATA"
    for command in check gc unshare; do
        invoke "$command" "$DATA"
        assert_status 0
    done
    assert_stored "6 * MIB" "$DATA"
}

@test "a file of 64 TiB and a byte is refused unread" {
    make_volume
    sparse "$DATA/huge" $((64 << 40))
    echo >>"$DATA/huge"
    for command in analyze estimate run; do
        invoke "$command" --json --verbose "$DATA"
        assert_status 0
        assert_json '(.bytes_hashed // .bytes_read) == 0 and .skipped == {"too_large": 1}'
        assert_in stderr 'huge: skipped: .*large'
    done
    invoke import "$DATA/huge" "$DATA/copy"
    assert_status 1
    assert_in stderr 'too large'
    invoke image push "$DATA/huge" "$WORK/store" huge
    assert_status 1
    assert_in stderr 'larger than 64 TiB'
}
