#!/usr/bin/env bats
# The settings that change what a pass shares.

load helpers/all

@test "--hash sha1 and --hash sha256 find the same duplicates" {
    for hash in sha1 sha256; do
        make_volume
        noise body $((16 * MIB + 1)) >"$DATA/plain"
        { noise header 4K && noise body $((16 * MIB + 1)); } >"$DATA/shifted"
        noise unique 4M >"$DATA/unique"
        pass --hash "$hash" "$DATA"
        assert_freed "16 * MIB"
    done
}

@test "--block-size 64K finds only matches that are aligned to it" {
    noise body 16M >"$DATA/plain"
    { noise header 64K && noise body 16M; } >"$DATA/aligned"
    { noise header 4K && noise body 16M; } >"$DATA/unaligned"
    pass --block-size 64K "$DATA"
    assert_stored "16 * MIB + 64 * KIB" "$DATA/plain" "$DATA/aligned"
    assert_unshared "$DATA/unaligned"
}

@test "--block-size 64K shares equal files to the last byte" {
    equal_files content $((MIB + 20 * KIB + 1)) "$DATA/a" "$DATA/b"
    pass --block-size 64K "$DATA"
    assert_stored "MIB + 24 * KIB" "$DATA"
}

@test "--exclude leaves matching files and directories unopened" {
    mkdir -p "$DATA"/sub/cache
    equal_files content 4M "$DATA"/{a,a.tmp,sub/b,sub/b.tmp,sub/cache/c}
    watch_opens "$DATA"/{a,a.tmp,sub/b.tmp,sub/cache,sub/cache/c}
    ctl run --exclude '*.tmp' --exclude cache/ "$DATA"
    assert_status 0
    assert_equal "$(<"$WORK/opened")" "$DATA/a"
    assert_stored "4 * MIB" "$DATA"/{a,sub/b}
    assert_unshared "$DATA"/{a.tmp,sub/b.tmp,sub/cache}
}

@test "--exclude anchors a pattern with a leading slash, and takes one back with !" {
    mkdir "$DATA/sub"
    equal_files content 4M "$DATA"/{top,sub/top,drop.tmp,keep.tmp}
    pass --exclude /top --exclude '*.tmp' --exclude '!keep.tmp' "$DATA"
    assert_stored "4 * MIB" "$DATA"/{sub/top,keep.tmp}
    assert_unshared "$DATA"/{top,drop.tmp}
}

# Two files with matches of 32 KiB and of 1 MiB, each between 4 KiB that differ.
make_short_and_long_match() {
    for name in a b; do
        { noise "$name 1" 4K && noise short 32K && noise "$name 2" 4K && noise long 1M &&
            noise "$name 3" 4K; } >"$DATA/$name"
    done
}

@test "a short range is shared by default" {
    make_short_and_long_match
    pass
    assert_stored "MIB + 32 * KIB + 24 * KIB" "$DATA"
}

@test "--min-run leaves shorter ranges alone" {
    make_short_and_long_match
    pass --min-run 64K "$DATA"
    assert_stored "MIB + 2 * 32 * KIB + 24 * KIB" "$DATA"
}
