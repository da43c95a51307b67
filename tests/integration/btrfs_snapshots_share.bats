#!/usr/bin/env bats
# snapshots = share: every reference to an extent is moved, and the space is freed at once.

load helpers/all
load helpers/estimate
load helpers/full
load helpers/images
load helpers/intervene
load helpers/quota
load helpers/snapshots

setup() {
    make_scratch
    make_live_volume
}

# make_duplicates [DIRECTORY]: 20 MiB in equal and in partly equal files, of which 12 are distinct.
make_duplicates() {
    equal_files whole 4M "${1:-$LIVE}"/{a,b}
    partly_equal part 4M 2M "${1:-$LIVE}"/{c,d}
}

@test "partly equal files that 20 snapshots outside the paths hold are freed in all of them" {
    partly_equal content 4M 1M "$LIVE"/{a,b,c}
    snapshot "$LIVE" "$VOLUME"/hour-{1..20}
    share
    assert_stored "4 * MIB + 3 * MIB" "$LIVE" "$VOLUME"/hour-*
    assert_used "7 * MIB" "8 * MIB"
    assert_report_matches_df
    assert_nothing_awaited
    succeed run --snapshots share "$DATA"
    assert_no_work
    succeed check "$DATA"
}

@test "snapshots inside the paths, and snapshots of those, are shared too" {
    make_duplicates
    mkdir "$LIVE/.snapshots"
    snapshot "$LIVE" "$LIVE"/.snapshots/{1,2} "$DATA/beside"
    snapshot "$DATA/beside" "$DATA/second" "$VOLUME/second"
    share
    assert_used "12 * MIB"
    assert_report_matches_df
}

@test "snapshots that no mount shows are shared" {
    btrfs -q subvolume create "$VOLUME/@"
    make_duplicates "$VOLUME/@"
    snapshot "$VOLUME/@" "$VOLUME"/hidden-{1,2}
    fingerprint >"$WORK/whole"
    MOUNT_OPTIONS=subvol=@
    remount
    assert_absent "$VOLUME/hidden-1"
    share "$VOLUME"
    export MOUNT_OPTIONS=defaults
    remount
    assert_files_match "$WORK/whole"
    assert_used "12 * MIB"
}

@test "writable snapshots outside the paths are shared, and keep what was written to them" {
    make_duplicates
    writable_snapshot "$LIVE" "$VOLUME"/timeshift-{1,2}
    for name in a b c d; do
        noise "edit $name" 256K | write_at "$VOLUME/timeshift-2/$name" "$MIB"
    done
    share
    assert_used "13 * MIB"
}

@test "a reflink outside the paths that is in no snapshot is left alone" {
    equal_files linked 4M "$LIVE"/{a,b}
    equal_files other 4M "$LIVE"/{c,d}
    mkdir "$VOLUME/outside"
    cp --reflink=always "$LIVE"/{a,b} "$VOLUME/outside"
    snapshot "$LIVE" "$VOLUME/snapshot"
    remember_layout "$VOLUME/outside"
    share
    assert_layout_kept
    assert_used "12 * MIB"
}

@test "received subvolumes keep one copy, and still serve as parents of incremental receives" {
    clients=$DATA
    make_live_volume
    for client in a b c; do
        btrfs -q subvolume create "$clients/$client"
        noise common 4M >"$clients/$client/common"
        partly_equal part 2M 1M "$clients/$client/partly"
        snapshot "$clients/$client" "$clients/$client-1"
        transfer "$clients/$client-1" "$DATA"
        # The next stream clones from the parent, and changes a part of a shared file.
        cp --reflink=always "$clients/$client/partly" "$clients/$client/clone"
        noise "edit $client" 64K | write_at "$clients/$client/common" "$MIB"
        snapshot "$clients/$client" "$clients/$client-2"
    done
    assert_equal "$(btrfs subvolume list -R "$VOLUME" | grep -c 'received_uuid [0-9a-f]')" 3
    share
    assert_used "4 * MIB + 2 * MIB + 3 * MIB"
    for client in a b c; do
        transfer "$clients/$client-2" "$DATA" "$clients/$client-1"
        diff -r "$clients/$client-2" "$DATA/$client-2"
    done
}

@test "compressed data is shared in snapshots, and stays compressed" {
    make_live_volume 2G '' compress-force=zstd:1
    for name in a b; do
        for part in {1..64}; do noise "$part" 48K && noise "$name $part" 16K; done |
            basenc --base16 --wrap 0 >"$LIVE/partly-$name"
        noise whole 4M | basenc --base16 --wrap 0 >"$LIVE/whole-$name"
    done
    snapshot "$LIVE" "$VOLUME"/hour-{1,2}
    share
    # Of 14 MiB that are duplicate, and take half of that.
    assert "FREED >= 6 * MIB"
    assert_equal "$(extents compressed "$LIVE" "$VOLUME"/hour-*)" $((3 * 32 * MIB))
}

@test "files with chattr +C are shared in snapshots, apart from those with checksums" {
    mkdir "$LIVE/nocow"
    chattr +C "$LIVE/nocow"
    make_duplicates "$LIVE/nocow"
    noise whole 4M >"$LIVE/summed"
    snapshot "$LIVE" "$VOLUME"/hour-{1,2}
    share
    assert_empty stderr
    assert_used "12 * MIB + 4 * MIB"
}

@test "a snapshot's references are moved where the live file has been deleted or renamed" {
    make_duplicates
    mkdir "$LIVE"/{gone,moved}
    cp --reflink=always "$LIVE"/{a,b,c,d} "$LIVE/gone"
    snapshot "$LIVE" "$VOLUME/snapshot"
    rm -r "$LIVE/gone"
    mv "$LIVE"/{a,b,c,d} "$LIVE/moved"
    for name in a b c d; do noise "new $name" 64K >"$LIVE/$name"; done
    share
    assert_used "12 * MIB + 4 * 64 * KIB"
}

@test "a snapshot keeps the parts of an extent that the live file has overwritten or cut off" {
    equal_files content 8M "$LIVE"/{a,b,c}
    snapshot "$LIVE" "$VOLUME/snapshot"
    noise one 1M | write_at "$LIVE/a" "$MIB"
    noise other 1M | write_at "$LIVE/b" $((3 * MIB))
    truncate -s 7M "$LIVE/c"
    share
    # What only the snapshot has of two files may be shared or rewritten.
    assert_used "10 * MIB" "13 * MIB"
}

@test "duplicates that exist only in snapshots inside the paths are freed" {
    make_duplicates
    snapshot "$LIVE" "$DATA"/monday-{1,2}
    rm "$LIVE"/?
    noise whole 4M >"$LIVE/e"
    snapshot "$LIVE" "$DATA/tuesday"
    rm "$LIVE/e"
    share
    assert_used "12 * MIB"
}

@test "a switch from keep frees what was waiting, and a switch back leaves snapshots alone" {
    make_duplicates
    snapshot "$LIVE" "$VOLUME/monday"
    pass
    assert_used "20 * MIB"
    share
    assert_used "12 * MIB"
    assert_nothing_awaited

    equal_files later 4M "$LIVE"/{e,f}
    snapshot "$LIVE" "$VOLUME/tuesday"
    remember_layout "$VOLUME"/{monday,tuesday}
    pass
    assert_layout_kept
}

@test "a switch from keep frees an extent whose unique part was already rewritten" {
    partly_equal content 8M 4M "$LIVE"/{a,b}
    snapshot "$LIVE" "$VOLUME/snapshot"
    show_expiry "$LIVE"
    pass
    assert_used "28 * MIB"
    share
    assert_used "16 * MIB"
    assert_nothing_awaited
}

# assert_recovers SIGNAL STATUS: sends it at ever later dedupe calls, on a new volume each time,
# until a pass ends before that call.
assert_recovers() {
    local n identities
    for ((n = 1; ; n += 1 + n / 2)); do
        echo "$1 at call $n"
        make_duplicates
        snapshot "$LIVE" "$VOLUME"/hour-{1,2}
        identities=$(subvolume_identities)
        signal_at dedupe "$n" "$1"
        ctl run --snapshots share "$DATA"
        intervened || break
        assert_status "$2"
        assert_equal "$(subvolume_identities)" "$identities"

        launch_with
        share
        assert_used "12 * MIB"
        succeed check "$DATA"
        remove_volume
        make_live_volume
    done
    assert "n > 2"
}

@test "a pass that is killed between two references of an extent is completed by the next" {
    assert_recovers KILL 137
}

@test "a pass that is stopped between two references of an extent is completed by the next" {
    assert_recovers TERM 0
}

@test "a snapshot that is deleted in the middle of a pass does not fail it" {
    make_duplicates
    snapshot "$LIVE" "$VOLUME"/{stays,goes}
    intervene dedupe 1 "btrfs -q subvolume delete '$VOLUME/goes'"
    succeed run --snapshots share "$DATA"
    assert_intervened
    assert_empty stderr
    assert_absent "$VOLUME/goes"
    launch_with
    wait_until deletions_are_done
    share
    assert_used "12 * MIB"
    diff -r "$LIVE" "$VOLUME/stays"
}

@test "a snapshot that is taken in the middle of a pass is shared by the next" {
    make_duplicates
    snapshot "$LIVE" "$VOLUME/before"
    intervene dedupe 1 "btrfs -q subvolume snapshot -r '$LIVE' '$VOLUME/during'"
    succeed run --snapshots share "$DATA"
    assert_intervened
    launch_with
    share
    assert_used "12 * MIB"
    diff -r "$VOLUME"/{before,during}
}

# held_pairs COUNT BYTES: so many pairs of equal files in LIVE/one and LIVE/other, and 20 snapshots.
held_pairs() {
    distinct_files pairs "$1" "$2" "$LIVE/one"
    distinct_files pairs "$1" "$2" "$LIVE/other"
    snapshot "$LIVE" "$VOLUME"/hour-{1..20}
}

@test "small files stay as they are in 20 snapshots, since moving them costs more than it frees" {
    equal_files large 8M "$LIVE"/{a,b}
    held_pairs 500 $((16 * KIB))
    remember_layout "$VOLUME"/hour-{1,20}/{one,other}
    before=$(used_bytes)
    succeed run --snapshots share "$DATA"
    assert_layout_kept
    assert_stored "8 * MIB" "$VOLUME"/hour-*/{a,b}
    assert "$before - $(used_bytes) >= 4 * MIB"
    succeed run --snapshots share "$DATA"
    assert_no_work
}

@test "files of 128 KiB in 20 snapshots pay for their metadata, and the report allows for it" {
    held_pairs 100 $((128 * KIB))
    before=$(used_bytes)
    succeed run --snapshots share "$DATA"
    freed=$((before - $(used_bytes)))
    assert_stored "100 * 128 * KIB" "$LIVE" # in the snapshots, a leaf with few of them may not pay
    assert "$freed >= 7 * MIB"
    assert_between .bytes_freed "$freed - 2 * MIB" "$freed + 2 * MIB"
}

@test "an estimate predicts the pass, and changes no snapshot" {
    make_duplicates
    snapshot "$LIVE" "$VOLUME/outside" "$DATA/inside"
    remember_layout "$VOLUME/outside" "$DATA"
    estimate --snapshots share "$DATA"
    assert_layout_kept
    estimate --sample --snapshots share "$DATA"
    assert "ESTIMATE >= 2 * MIB" # it samples 64 of the 2,048 duplicate blocks
    predict "7 * MIB" --snapshots share
}

@test "snapshots are shared under qgroups, and are charged for one copy" {
    enable_qgroups
    equal_files content 8M "$LIVE"/{a,b}
    snapshot "$LIVE" "$DATA/inside" "$VOLUME/outside"
    share
    assert_used "8 * MIB"
    for name in live inside ../outside; do assert_charged "$name" "8 * MIB"; done
}

@test "snapshots are shared under simple quotas" {
    enable_simple_quotas
    equal_files content 8M "$LIVE"/{a,b}
    snapshot "$LIVE" "$VOLUME"/hour-{1,2}
    share
    assert_used "8 * MIB"
}

@test "a snapshot is not charged beyond its limit for a large extent of which it has a little" {
    enable_qgroups
    tenants large
    noise common 16M | put large/file
    share
    noise common 1M | put live/file
    snapshot "$LIVE" "$VOLUME/snapshot"
    limit 8M ../snapshot
    share
    assert_charged ../snapshot MIB
}

# Three pairs of equal files in LIVE/open. Each file of the pairs "stays" and "goes" has a reflink
# in LIVE/guarded-a or LIVE/guarded-b, so either extent can be freed only by changing one of those.
make_guarded_reflinks() {
    local pair side
    mkdir "$LIVE"/{open,guarded-a,guarded-b}
    for pair in stays goes free; do equal_files "$pair" 2M "$LIVE/open/$pair"-{a,b}; done
    for side in a b; do
        for pair in stays goes; do
            cp --reflink=always "$LIVE/open/$pair-$side" "$LIVE/guarded-$side/$pair.img"
        done
    done
}

# assert_guarded SNAPSHOT [OPTION...]: takes it, and deletes the reflinks of "goes" from LIVE. A
# pass over LIVE must then change no guarded file, and free the pair that has none.
assert_guarded() {
    snapshot "$LIVE" "$1"
    rm "$LIVE"/guarded-?/goes.img
    remember_layout "$1"/guarded-? "$LIVE"/guarded-?
    share "${@:2}" "$LIVE"
    assert_layout_kept
    assert_stored "2 * MIB" {"$1","$LIVE"}/open/free-?
}

@test "without a rule against it, a snapshot's other reflinks to an extent are moved" {
    make_guarded_reflinks
    snapshot "$LIVE" "$VOLUME/snapshot"
    rm "$LIVE"/guarded-?/goes.img
    share "$LIVE"
    assert_used "6 * MIB"
}

@test "share-between = owner holds for the files of a snapshot" {
    make_guarded_reflinks
    chown -R 1001 "$LIVE/guarded-a"
    chown -R 1002 "$LIVE/guarded-b"
    assert_guarded "$VOLUME/snapshot" --share-between owner
}

@test "share-between = directory holds for the files of a snapshot outside the paths" {
    make_guarded_reflinks
    assert_guarded "$VOLUME/snapshot" --share-between directory
}

@test "under share-between = directory, a snapshot's file has the domain of its original" {
    make_guarded_reflinks
    mkdir "$LIVE/.snapshots"
    assert_guarded "$LIVE/.snapshots/1" --share-between directory
}

@test "a pattern for names holds for the files of a snapshot" {
    make_guarded_reflinks
    assert_guarded "$VOLUME/snapshot" --exclude '*.img'
}

@test "an anchored pattern holds for the files of a snapshot outside the paths" {
    make_guarded_reflinks
    assert_guarded "$VOLUME/snapshot" --exclude '/guarded-?/'
}

@test "an anchored pattern holds for the files of a snapshot inside the paths" {
    make_guarded_reflinks
    mkdir "$LIVE/.snapshots"
    assert_guarded "$LIVE/.snapshots/1" --exclude '/guarded-?/'
}

@test "user.dedupd=off on a file holds in a snapshot" {
    make_guarded_reflinks
    setfattr -n user.dedupd -v off "$LIVE"/guarded-?/*
    assert_guarded "$VOLUME/snapshot"
}

@test "user.dedupd=off on a directory holds in a snapshot" {
    make_guarded_reflinks
    setfattr -n user.dedupd -v off "$LIVE"/guarded-?
    assert_guarded "$VOLUME/snapshot"
}

@test "a snapshot that is itself excluded is not changed" {
    equal_files held 4M "$LIVE"/{a,b}
    snapshot "$LIVE" "$DATA/excluded"
    equal_files free 4M "$LIVE"/{c,d}
    snapshot "$LIVE" "$DATA/included"
    remember_layout "$DATA/excluded"
    share --exclude /excluded "$DATA"
    assert_layout_kept
    assert_used "12 * MIB"
}

@test "a volume that is wholly full gets the space of duplicates that snapshots hold" {
    remove_volume
    make_live_volume 512M
    equal_files whole 32M "$LIVE"/{a,b,c}
    snapshot "$LIVE" "$VOLUME"/hour-{1,2}
    fill_leaving 0
    before=$(used_bytes)
    succeed run --snapshots share "$DATA"
    assert "$before - $(used_bytes) >= 62 * MIB"
    assert_stored "32 * MIB" "$LIVE" "$VOLUME"/hour-*
}

@test "an old version in a snapshot inside the paths is left alone once its file has opted out" {
    equal_files old 4M "$LIVE"/{a,b}
    snapshot "$LIVE" "$DATA/monday"
    noise new 4M | write_at "$LIVE/b" 0
    setfattr -n user.dedupd -v off "$LIVE/b"
    share
    assert_stored "8 * MIB" "$DATA/monday"
    setfattr -x user.dedupd "$LIVE/b"
    share
    assert_stored "4 * MIB" "$DATA/monday"
}

@test "a deleted file of a snapshot is left alone once its directory has opted out" {
    mkdir "$LIVE/private"
    noise content 4M >"$LIVE/a"
    noise content 4M >"$LIVE/private/b"
    snapshot "$LIVE" "$DATA/monday"
    rm "$LIVE/private/b"
    setfattr -n user.dedupd -v off "$LIVE/private"
    share
    assert_stored "8 * MIB" "$DATA"
}
