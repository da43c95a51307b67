#!/usr/bin/env bats
# A pass does not raise the used space where there are snapshots or compressed extents.

load helpers/all
load helpers/estimate

setup() {
    make_scratch
    make_volume
    LIVE=$DATA/live
    btrfs -q subvolume create "$LIVE"
}

@test "duplicates that a snapshot outside the paths holds do not raise used space" {
    { noise common 16M && noise one 16M; } >"$LIVE/a"
    { noise common 16M && noise other 16M; } >"$LIVE/b"
    btrfs -q subvolume snapshot -r "$LIVE" "$VOLUME/snapshot"
    pass
    assert_json '.bytes_rewritten == 0'
    assert_freed 0
    assert_report_matches_df
}

@test "the snapshotted copy is kept, whether it is seen before or after the other" {
    noise one 16M >"$LIVE/1-old"
    noise other 16M >"$LIVE/4-old"
    btrfs -q subvolume snapshot -r "$LIVE" "$VOLUME/snapshot"
    noise one 16M >"$LIVE/2-new"
    noise other 16M >"$LIVE/3-new"
    before=$(extents layout "$LIVE"/*-old)
    pass
    assert_equal "$(extents layout "$LIVE"/*-old)" "$before"
    assert_freed "32 * MIB"
}

@test "what a snapshot pins is not rewritten when its other owner is deleted" {
    noise content 48M >"$LIVE/large"
    pass
    noise content 16M >"$LIVE/stays"
    pass
    btrfs -q subvolume snapshot -r "$LIVE" "$VOLUME/snapshot"
    rm "$LIVE/large"
    pass
    assert_json '.bytes_rewritten == 0'
    assert_freed 0
}

@test "extents that 50 snapshots inside the paths hold are read once" {
    distinct_files content 4 $((2 * MIB)) "$LIVE"
    for number in {1..50}; do btrfs -q subvolume snapshot -r "$LIVE" "$DATA/snapshot-$number"; done
    pass
    assert_json '.files_scanned == 4 and .bytes_shared == 0'
    assert_between .bytes_hashed "8 * MIB" "8 * MIB"
}

@test "a read-only snapshot is a source only" {
    equal_files content 8M "$LIVE/a" "$LIVE/b"
    btrfs -q subvolume snapshot -r "$LIVE" "$DATA/snapshot"
    rm "$LIVE/a" "$LIVE/b"
    noise content 8M >"$LIVE/new"
    before=$(extents layout "$DATA/snapshot")
    pass
    assert_equal "$(extents layout "$DATA/snapshot")" "$before"
    assert_freed "8 * MIB"
}

@test "the compressed copy is kept, whether it is seen before or after the plain one" {
    touch "$LIVE"/{1-packed,2-plain,3-plain,4-packed}
    for file in "$LIVE"/*-packed; do btrfs property set "$file" compression zstd; done
    noise one 8M | basenc --base16 --wrap 0 | tee "$LIVE"/{1-packed,2-plain} >/dev/null
    noise other 8M | basenc --base16 --wrap 0 | tee "$LIVE"/{3-plain,4-packed} >/dev/null
    assert_equal "$(extents compressed "$LIVE")" $((32 * MIB))
    pass
    assert_equal "$(extents compressed "$LIVE")" $((64 * MIB))
    assert_freed "32 * MIB"
}

@test "an estimate discounts what a snapshot pins, and predicts compaction" {
    equal_files pinned 16M "$LIVE"/{a,b}
    btrfs -q subvolume snapshot -r "$LIVE" "$VOLUME/snapshot"
    noise pinned 16M >"$LIVE/0-new"
    noise content 48M >"$DATA/large"
    predict "15 * MIB"
    assert "FREED < 17 * MIB"
    noise content 16M >"$DATA/stays"
    pass
    rm "$DATA/large"
    predict "31 * MIB"
}

@test "under share-between = file, a file shares with its snapshots and with nothing else" {
    equal_files content 4M "$LIVE"/{a,b}
    btrfs -q subvolume snapshot -r "$LIVE" "$DATA/snapshot"
    noise content 4M | write_at "$LIVE/a" 0
    assert_stored "12 * MIB" "$DATA"
    pass --share-between file "$DATA"
    assert_stored "4 * MIB" "$LIVE/a" "$DATA/snapshot/a"
    assert_stored "8 * MIB" "$DATA"
}

@test "unshare frees a file from its snapshot, and names the read-only one that it cannot change" {
    noise content 4M >"$LIVE/a"
    btrfs -q subvolume snapshot -r "$LIVE" "$DATA/snapshot"
    btrfs -q subvolume snapshot -r "$LIVE" "$VOLUME/outside"
    ctl unshare --json "$DATA"
    assert_json '.files_unshared == 1 and .complete == false and .skipped.snapshot == 1'
    assert_in stderr 'snapshot/a still shares blocks'
    assert_stored "8 * MIB" "$DATA"
}

@test "under share-between = file, files of two subvolumes with one inode number stay apart" {
    btrfs -q subvolume create "$DATA/other"
    equal_files content 1M "$LIVE/a" "$DATA/other/a"
    assert_equal "$(stat -c %i "$LIVE/a")" "$(stat -c %i "$DATA/other/a")"
    pass --share-between file "$DATA"
    assert_unshared "$DATA"
}
