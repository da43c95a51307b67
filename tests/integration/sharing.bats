#!/usr/bin/env bats
# Which duplicates a first pass finds, and how much space comes back.
# bats file_tags=threads

load helpers/all

@test "two files whose first halves are equal give back one half" {
    { noise common 32M && noise one 32M; } >"$DATA/a"
    { noise common 32M && noise other 32M; } >"$DATA/b"
    pass
    assert_freed "32 * MIB"
    assert_report_matches_df
}

@test "the same bytes after a 4 KiB header are shared" {
    noise body 64M >"$DATA/plain"
    { noise header 4K && noise body 64M; } >"$DATA/shifted"
    pass
    assert_freed "64 * MIB"
    assert_stored "64 * MIB + 4 * KIB" "$DATA"
    assert_report_matches_df
}

@test "a file that repeats itself keeps one repetition" {
    for _ in 1 2 3 4; do noise part 8M; done >"$DATA/file"
    pass
    assert_freed "24 * MIB"
    assert_stored "8 * MIB" "$DATA"
}

@test "short matches scattered through two files are all shared" {
    distinct_files common 256 $((64 * KIB)) "$WORK/common"
    distinct_files one 256 $((64 * KIB)) "$WORK/one"
    distinct_files other 256 $((64 * KIB)) "$WORK/other"
    for piece in {00000..00255}; do echo "$WORK"/{common,one}/"$piece"; done |
        xargs cat | tee "$DATA/a" >/dev/null
    for piece in {00255..00000}; do echo "$WORK"/{other,common}/"$piece"; done |
        xargs cat | tee "$DATA/b" >/dev/null
    pass
    assert_freed "16 * MIB"
    assert_stored "48 * MIB" "$DATA"
}

@test "files with nothing in common are left where they are" {
    distinct_files unique 4 $((8 * MIB)) "$DATA"
    before=$(extents layout "$DATA")
    pass
    assert_json '.bytes_shared == 0 and .bytes_rewritten == 0'
    assert_equal "$(extents layout "$DATA")" "$before"
    assert_freed 0
}

@test "blocks that differ in one byte are not shared" {
    equal_files content 4M "$DATA/a" "$DATA/b"
    printf a | write_at "$DATA/a" $((2 * MIB - 1))
    printf b | write_at "$DATA/b" $((2 * MIB - 1))
    pass
    assert_stored "4 * MIB + 4 * KIB" "$DATA"
}

@test "equal files of 4 KiB + 1 byte are shared to the last byte" {
    equal_files content $((4 * KIB + 1)) "$DATA/a" "$DATA/b"
    pass
    assert_stored "8 * KIB" "$DATA"
}

@test "equal files of 1 MiB - 1 byte are shared to the last byte" {
    equal_files content $((MIB - 1)) "$DATA/a" "$DATA/b"
    pass
    assert_stored MIB "$DATA"
}

@test "a short last block does not match the start of a longer one" {
    noise content $((MIB + 100)) >"$DATA/short"
    { noise content $((MIB + 100)) && zeros 100; } >"$DATA/longer"
    pass
    assert_stored "MIB + 8 * KIB" "$DATA"
}

# bats test_tags=slow
@test "of 120, 127, 128, 129 or 1,000 copies, one remains" {
    for count in 120 127 128 129 1000; do
        make_volume
        copies "$count" 128K "$DATA"
        pass
        assert_stored "128 * KIB" "$DATA"
        assert_freed "($count - 1) * 128 * KIB"
        remove_volume
    done
}
