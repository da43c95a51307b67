#!/usr/bin/env bats
# The reasons for deferring a match that only btrfs has. See deferred.bats.

load helpers/all
load helpers/catalog
load helpers/images

@test "a match that another reflink holds is shared once that reflink is deleted" {
    noise common 4M >"$DATA/a"
    succeed run "$DATA"
    cp --reflink=always "$DATA/a" "$VOLUME/a"
    { noise common 4M && noise other 4M; } >"$DATA/b"
    cp --reflink=always "$DATA/b" "$VOLUME/outside"
    pass
    assert_deferred shared_elsewhere "4 * MIB"
    assert_nothing_is_retried
    rm "$VOLUME/outside"
    pass
    assert_json '.bytes_hashed == 0'
    assert_freed "4 * MIB"
    assert_deferred
}

@test "a match is shared once its last reflink outside the paths goes, though one inside stays" {
    noise common 4M >"$DATA/a"
    succeed run "$DATA"
    cp --reflink=always "$DATA/a" "$VOLUME/a"
    { noise common 4M && noise other 4M; } >"$DATA/b"
    cp --reflink=always "$DATA/b" "$DATA/inside"
    cp --reflink=always "$DATA/b" "$VOLUME/outside"
    pass
    assert_nothing_is_retried
    rm "$VOLUME/outside"
    pass
    assert_freed "4 * MIB"
    assert_deferred
}

@test "matches in a snapshot wait for it to become writable, whatever other snapshots do" {
    btrfs -q subvolume create "$DATA/frozen"
    equal_files content 2M "$DATA"/frozen/{a,b}
    btrfs property set "$DATA/frozen" ro true
    succeed run "$DATA"
    assert_deferred snapshot "2 * MIB"
    btrfs -q subvolume create "$VOLUME/other"
    btrfs -q subvolume snapshot "$VOLUME"/{other,snapshot}
    assert_nothing_is_retried
    btrfs property set "$DATA/frozen" ro false
    pass
    assert_stored "2 * MIB" "$DATA"
    assert_deferred
}

@test "matches in a read-only subvolume wait for the setting snapshots" {
    btrfs -q subvolume create "$DATA/received"
    equal_files content 2M "$DATA"/received/{a,b}
    btrfs property set "$DATA/received" ro true
    succeed run "$DATA"
    assert_deferred snapshot "2 * MIB"
    assert_nothing_is_retried
    pass --snapshots share "$DATA"
    assert_stored "2 * MIB" "$DATA"
    assert_deferred
}

@test "a match that is too small to pay for a rewrite is recorded, and no sweep retries it" {
    noise common 64K >"$DATA/a"
    succeed run "$DATA"
    { noise common 64K && noise other 16M; } >"$DATA/b"
    succeed run "$DATA"
    assert_deferred not_worth_rewriting "64 * KIB"
    succeed gc "$DATA"
    assert_nothing_is_retried
}
