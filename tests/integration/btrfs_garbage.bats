#!/usr/bin/env bats
# Extents that a deleted file leaves mostly unreachable, and extents with very many references.

load helpers/all

# assert_rest_returns BYTES: of a deleted 48 MiB file, a file that stays shared that much.
assert_rest_returns() {
    fallocate -l 48M "$DATA/large" # so that it is one extent
    noise content 48M | write_at "$DATA/large" 0
    pass
    noise content "$1" >"$DATA/stays"
    pass
    assert_stored "48 * MIB" "$DATA"
    rm "$DATA/large"
    assert "$(used_bytes) >= EMPTY + 47 * MIB"
    pass
    assert "$(used_bytes) <= EMPTY + $1 + ALLOWANCE"
}

setup() {
    make_scratch
    make_volume
    EMPTY=$(used_bytes)
    export EMPTY
}

@test "a deleted file's space returns although one block of it was shared" {
    assert_rest_returns $((4 * KIB))
}

@test "a deleted file's space returns although two thirds of it were shared" {
    assert_rest_returns $((32 * MIB))
}

# bats test_tags=slow
@test "3,000 copies of a small file leave about three, to cap references to one extent" {
    copies 3000 16K "$DATA"
    pass
    stored=$(extents distinct "$DATA")
    assert "$stored >= 3 * 16 * KIB && $stored <= 4 * 16 * KIB"
    pass
    assert_json '.dedupe_calls == 0'
}

@test "the duplicates in a reflinked extent are freed although no piece of it has many" {
    fallocate -l 32M "$DATA/cut" # so that it is one extent
    for ((i = 0; i < 32; i++)); do
        noise "common$i" 512K
        noise "own$i" 512K
    done | write_at "$DATA/cut" 0
    mkdir "$DATA/first"
    for ((i = 0; i < 32; i++)); do noise "common$i" 512K; done >"$DATA/first/source"
    sync
    for ((i = 1; i < 32; i++)); do fallocate -p -o $((i * MIB - 4096)) -l 4096 "$DATA/cut"; done
    cp --reflink "$DATA/first/source" "$DATA/first/clone"
    cp --reflink "$DATA/cut" "$DATA/clone"
    pass "$DATA/first"
    pass
    assert_freed "16 * MIB"
}

# One MiB of a file that stays is shared with the start of a large one.
share_start_of_large_file() {
    mkdir "$DATA/p" "$DATA/q"
    fallocate -l 48M "$DATA/p/large" # so that it is one extent
    noise large 48M | write_at "$DATA/p/large" 0
    pass
    noise large 1M >"$DATA/q/small"
    pass
}

@test "space returns when a file first overwrites what it shared, and is deleted later" {
    share_start_of_large_file
    noise other 1M | write_at "$DATA/p/large" 0
    pass
    rm "$DATA/p/large"
    pass
    assert "FREED >= 44 * MIB"
}

@test "compaction that a file outside the paths holds up is done by a pass that covers it" {
    share_start_of_large_file
    rm "$DATA/p/large"
    pass "$DATA/p"
    assert "FREED < MIB"
    pass
    assert_freed "47 * MIB"
}

# bats test_tags=slow
@test "the catalog's own dead space is freed" {
    mkdir "$DATA/many"
    noise names 70000 | split -b 10 -a 240 -d - "$DATA/many/" # long names make a large catalog
    pass
    find "$DATA/many" -type f ! -name '*[0-2]?' -exec touch {} +
    pass
    allocated=$(btrfs inspect-internal dump-tree -t "$(btrfs inspect-internal rootid "$STATE")" \
        "$IMAGE" | awk '/extent data disk byte/ && !seen[$5]++ { sum += $7 } END { print sum }')
    size=$(du -sB1 "$STATE" | cut -f1)
    assert "$allocated <= $size + MIB"
}
