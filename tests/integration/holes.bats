#!/usr/bin/env bats
# Sparse files, zeros and preallocation.

load helpers/all

@test "equal sparse files that end in a hole share their data, and holes are not read" {
    for file in "$DATA/a" "$DATA/b"; do
        truncate -s 256M "$file"
        noise first 8M | write_at "$file" 0
        noise second 8M | write_at "$file" $((100 * MIB))
    done
    pass
    assert_between .bytes_hashed "32 * MIB" "32 * MIB"
    assert_equal "$(extents mapped "$DATA")" $((32 * MIB))
    assert_stored "16 * MIB" "$DATA"
    assert_freed "16 * MIB"
}

@test "empty files and files that are all hole cost nothing" {
    touch "$DATA/empty-a" "$DATA/empty-b"
    truncate -s 1G "$DATA/hole-a" "$DATA/hole-b"
    pass
    assert_json '.bytes_hashed == 0 and .bytes_shared == 0'
    assert_equal "$(extents mapped "$DATA")" 0
}

@test "zeros between data become a hole" {
    { noise head 4M && zeros 24M && noise tail 4M; } >"$DATA/file"
    pass
    assert_equal "$(extents mapped "$DATA")" $((8 * MIB))
    assert_freed "24 * MIB"
}

@test "a preallocated file keeps its preallocation" {
    fallocate -l 32M "$DATA/a" && fallocate -l 32M "$DATA/b"
    pass
    assert_json '.bytes_hashed == 0'
    assert_equal "$(extents unwritten "$DATA")" $((64 * MIB))
    assert_unshared "$DATA"
}

@test "a partly written file keeps the rest of its preallocation, also past its end" {
    noise content 8M >"$DATA/plain"
    fallocate -l 32M "$DATA/reserved"
    fallocate --keep-size -l 48M "$DATA/reserved"
    noise content 8M | write_at "$DATA/reserved" 0
    remount
    assert_equal "$(extents unwritten "$DATA/reserved")" $((40 * MIB))
    pass
    assert_between .bytes_hashed 0 "16 * MIB"
    assert_equal "$(extents unwritten "$DATA/reserved")" $((40 * MIB))
}
