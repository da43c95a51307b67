#!/usr/bin/env bats
# XFS with blocks of 1 KiB, whose extents can begin and end inside a block of the volume.

load helpers/all
load helpers/estimate

# misplaced SEED KIB FILE: the noise of that seed, in extents of KIB KiB with gaps between them.
misplaced() {
    noise "$1" 4M >"$WORK/content"
    local at commands=()
    for ((at = 0; at < 4096; at += $2)); do
        dd if="$WORK/content" bs=1K skip="$at" count="$2" status=none && zeros 1K
    done >"$3"
    for ((at = $2; at < 4096; at += $2)); do commands+=(-c "fcollapse ${at}k 1k"); done
    xfs_io "${commands[@]}" -c "truncate 4m" "$3"
    cmp "$3" "$WORK/content"
}

setup_small_blocks() {
    remove_volume
    make_volume 1G "-b size=1024"
}

@test "duplicates are shared whose extents end inside a block" {
    setup_small_blocks
    misplaced content 301 "$DATA/a"
    misplaced content 257 "$DATA/b"
    misplaced content 511 "$DATA/c"
    predict "7 * MIB"
    assert_json '.skipped == {}'
    assert_stored "4 * MIB" "$DATA"
    pass
    assert_json '.dedupe_calls == 0 and .bytes_hashed == 0'

    rm "$DATA/a"
    misplaced content 403 "$DATA/d"
    pass
    assert_stored "4 * MIB" "$DATA"
    rm "$DATA"/*
    pass
    assert_freed 4*MIB
}

@test "duplicates are shared that have holes smaller than a block" {
    setup_small_blocks
    equal_files content 4M "$DATA"/{a,b}
    for name in a b; do
        xfs_io -c "fpunch 1k 1k" -c "fpunch 1027k 2k" -c "fpunch 2048k 1k" "$DATA/$name"
    done
    pass
    assert_json '.skipped == {}'
    assert_stored "4 * MIB - 4 * KIB" "$DATA"
}

@test "unshare gives such a file its own blocks" {
    setup_small_blocks
    misplaced content 301 "$DATA/a"
    xfs_io -c "fpunch 1027k 2k" "$DATA/a"
    cp --reflink "$DATA/a" "$DATA/b"
    ctl unshare "$DATA/b"
    assert_status 0
    assert_unshared "$DATA/b"
}
