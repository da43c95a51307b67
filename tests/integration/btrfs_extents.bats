#!/usr/bin/env bats
# What is special to btrfs: whole extents, +C files, inline files and subvolumes.
# bats file_tags=threads

load helpers/all

@test "+C files and ordinary files are each shared among themselves" {
    touch "$DATA"/{1,3}-nocow
    chattr +C "$DATA"/*-nocow
    equal_files content 8M "$DATA"/{1,3}-nocow "$DATA"/{2,4}-ordinary
    pass
    assert_empty stderr
    assert_stored "8 * MIB" "$DATA"/*-nocow
    assert_stored "8 * MIB" "$DATA"/*-ordinary
    assert_freed "16 * MIB"
}

@test "the remainder of a partly shared +C file is rewritten" {
    chattr +C "$DATA"
    { noise common 16M && noise one 16M; } >"$DATA/a"
    { noise common 16M && noise other 16M; } >"$DATA/b"
    pass
    assert_empty stderr
    assert_freed "16 * MIB"
}

@test "inline files are not opened, and are shared once they have grown" {
    equal_files tiny 100 "$DATA"/tiny-{1..20}
    equal_files content 4M "$DATA/a" "$DATA/b"
    assert "$(extents inline "$DATA") >= 20 * 100"
    pass
    assert_empty stderr
    assert_json '.files_scanned == 22 and .files_read == 2'
    assert_stored "4 * MIB" "$DATA/a" "$DATA/b"
    noise more 1M | tee -a "$DATA"/tiny-{1,2} >/dev/null
    pass
    assert_stored "MIB + 4 * KIB" "$DATA"/tiny-{1,2}
}

@test "a file that is inline on disk, and has grown in the page cache, is read" {
    equal_files tiny 100 "$DATA"/{a,b}
    sync -f "$DATA"
    noise more 3900 | tee -a "$DATA"/{a,b} >/dev/null
    invoke run --json "$DATA"
    assert_json '.files_read == 2 and .bytes_shared == 4000'
}

@test "an extent is rewritten when a quarter of it comes free" {
    { noise common 8M && noise one 24M; } >"$DATA/a"
    { noise common 8M && noise other 24M; } >"$DATA/b"
    pass
    assert_freed "8 * MIB"
    assert_between .bytes_rewritten 1 "24 * MIB"
}

@test "an extent is not rewritten for a sixty-fourth of it" {
    fallocate -l 32M "$DATA/a" && fallocate -l 32M "$DATA/b" # so that each is one extent
    { noise common 512K && noise one 32256K; } | write_at "$DATA/a" 0
    { noise common 512K && noise other 32256K; } | write_at "$DATA/b" 0
    pass
    assert_json '.bytes_rewritten == 0'
    assert_report_matches_df
}

@test "files with the same inode number in two subvolumes are told apart and shared" {
    btrfs -q subvolume create "$DATA/one"
    btrfs -q subvolume create "$DATA/other"
    equal_files content 8M "$DATA"/{one,other}/file
    assert_equal "$(stat -c %i "$DATA/one/file")" "$(stat -c %i "$DATA/other/file")"
    pass
    assert_json '.files_scanned == 2'
    assert_freed "8 * MIB"
}

@test "the state directory is a subvolume, which snapshots leave out" {
    equal_files content 4M "$DATA/a" "$DATA/b"
    pass
    btrfs subvolume show "$STATE"
    btrfs -q subvolume snapshot "$VOLUME" "$VOLUME/snapshot"
    [[ -f $STATE/arena ]]
    assert_absent "$VOLUME/snapshot/.dedupd/arena"
}
