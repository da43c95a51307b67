#!/usr/bin/env bats
# The setting share-between. The tests read from FIEMAP which files have blocks in common.

load helpers/all
load helpers/intervene
load helpers/daemon
load helpers/mounts

# assert_common_bytes BYTES PATH OTHER: exactly so much of the disk is used by both.
assert_common_bytes() {
    assert_stored "$(extents distinct "$2") + $(extents distinct "$3") - ($1)" "$2" "$3"
}

# under MODE [ARGUMENT...]
under() {
    ctl run --json --share-between "$@" "$DATA"
    assert_json '.complete and .repairs == 0'
}

assert_sound() {
    ctl check "$DATA"
    assert_status 0
}

@test "owner: files share with those of their owner alone, through the arena too" {
    mkdir "$DATA"/{x,y}
    equal_files content $((2 * MIB + 100)) "$DATA"/x/{1,2} "$DATA"/y/{1,2}
    chown -R 1000 "$DATA/x"
    under owner
    rm "$DATA/x/1"
    equal_files content $((2 * MIB + 100)) "$DATA"/{x,y}/3
    chown 1000 "$DATA/x/3"
    under owner
    assert_stored "2 * MIB + 4 * KIB" "$DATA/x"
    assert_stored "2 * MIB + 4 * KIB" "$DATA/y"
    assert_common_bytes 0 "$DATA"/{x,y}

    # Now the arena alone holds the others' blocks.
    rm "$DATA"/x/* "$DATA"/y/*
    noise content 2M >"$DATA/y/4"
    chown 1001 "$DATA/y/4"
    ctl run --share-between owner "$DATA/y"
    assert_unshared "$DATA/y/4"
    assert_sound
}

@test "directory: each top-level directory shares within itself, and so do the files beside them" {
    mkdir -p "$DATA"/{x/deep/er,xx,y}
    equal_files content 1M "$DATA"/{1,2} "$DATA"/x/{1,deep/er/2} "$DATA"/xx/1 "$DATA"/y/{1,2}
    ln "$DATA/y/1" "$DATA/xx/link"
    under directory
    assert_stored MIB "$DATA/x"
    assert_stored MIB "$DATA"/{1,2}
    assert_stored "4 * MIB" "$DATA"
    under directory
    assert_json '.bytes_hashed == 0 and .dedupe_calls == 0'
    ctl gc "$DATA"
    under directory
    assert_json '.bytes_hashed == 0'
    assert_sound
}

@test "file: a file shares only with itself, and zeros still become holes" {
    { noise content 1M && noise content 1M && zeros 1M; } | tee "$DATA/a" >"$DATA/b"
    under file
    assert_stored MIB "$DATA/a"
    assert_stored "2 * MIB" "$DATA"
}

@test "common: only the most popular blocks cross, and the set follows the data" {
    mkdir "$DATA"/{x,y}
    equal_files popular 256K "$DATA"/{x,y}/popular-{1,2}
    equal_files rising 256K "$DATA"/{x,y}/rising-1
    equal_files rare 2048K "$DATA"/{x,y}/rare
    under common --common-set 10%
    assert_stored "256 * KIB" "$DATA"/?/popular-*
    assert_common_bytes "256 * KIB" "$DATA"/{x,y}

    equal_files rising 256K "$DATA"/x/rising-{2..6}
    mkdir "$DATA/z"
    noise popular 256K >"$DATA/z/popular"
    under common --common-set 10%
    assert_stored "256 * KIB" "$DATA"/?/rising-*
    assert_unshared "$DATA/z" "$DATA"/?/rare
    under common --common-set 10%
    assert_json '.bytes_hashed == 0 and .dedupe_calls == 0'

    under common --common-set 100%
    assert_stored "2560 * KIB" "$DATA"
    assert_sound
}

@test "a file that moves or changes its owner shares with its new neighbours, not its old ones" {
    mkdir -p "$DATA"/{x/folder,y}
    noise content 1M >"$DATA/x/folder/moved"
    under directory
    mv "$DATA/x/folder" "$DATA/y"
    equal_files content 1M "$DATA"/{x,y}/new
    under directory
    assert_stored MIB "$DATA/y"
    assert_unshared "$DATA/x"

    noise other 1M >"$DATA/x/given"
    under owner
    chown 1000 "$DATA/x/given"
    equal_files other 1M "$DATA"/y/{ours,theirs}
    chown 1000 "$DATA/y/theirs"
    under owner
    assert_stored MIB "$DATA/x/given" "$DATA/y/theirs"
    assert_unshared "$DATA/y/ours"
    assert_sound
}

@test "a change of owner after hashing keeps a source or a destination from being shared" {
    for name in a b; do
        rm -rf "${DATA:?}"/* "$STATE"
        noise content 1M >"$DATA/a"
        ctl run --share-between owner "$DATA"
        noise content 1M >"$DATA/b"
        intervene rename 1 "chown 1000 $DATA/$name"
        invoke run --json --share-between owner "$DATA"
        assert_intervened
        launch_with
        assert_json '.skipped.changed == 1'
        under owner
        assert_unshared "$DATA"
    done
}

@test "matches that were logged under another mode stay within the domains, and all joins the domains" {
    mkdir "$DATA"/{x,y}
    equal_files content 1M "$DATA"/{x,y}/file
    signal_at rename 3 TERM
    invoke run --json "$DATA"
    assert_intervened
    assert_json '.blocks_logged == 512 and .complete == false'
    launch_with
    assert_unshared "$DATA"
    under directory
    assert_unshared "$DATA"
    under all
    assert_stored MIB "$DATA"
    assert_sound
}

@test "the daemon keeps to the configured mode, also for a pass over one directory" {
    mkdir -p "$DATA"/{x/a,x/b,y}
    serve 'share-between = directory'
    equal_files content 1M "$DATA"/{x/a,x/b,y}/1 "$DATA/y/2"
    ask run "$DATA/x"
    assert_stored MIB "$DATA/x"
    wait_stored MIB "$DATA/y"
    assert_common_bytes 0 "$DATA"/{x,y}
}

@test "a configured share-between holds for a pass from above it, and for one through another volume" {
    mkdir -p "$DATA"/{open/{x,y},tenants/{x,y}}
    equal_files content 1M "$DATA"/{open,tenants}/{x,y}/{1,2}
    configure '[volume tenants]' "path = $DATA/tenants" 'share-between = directory'
    ask run "$DATA"
    assert_stored MIB "$DATA/open"
    assert_stored "3 * MIB" "$DATA"

    start_daemon
    wait_idle
    hold_daemon
    equal_files later 1M "$DATA"/{open,tenants}/{x,y}/3
    release_daemon
    ask run "$DATA/open" "$DATA/tenants"
    assert_stored "6 * MIB" "$DATA"
    assert_read "12 * MIB"
}

@test "a file with names in two directories is read to its end by passes that are cut short" {
    mkdir "$DATA"/{x,y}
    noise content 32M >"$DATA/x/file"
    ln "$DATA/x/file" "$DATA/y/file"
    # On one processor the pieces are read in order, so this is past the first slices.
    signal_at pread 100 TERM
    cpu=$(awk '/^Cpus_allowed_list/ { print $2 + 0 }' /proc/self/status)
    launch_with taskset --cpu-list "$cpu" "$FIXTURES/without_io_uring" EPERM "${LAUNCHER[@]}"
    ctl run --json --hash xxh3 --share-between directory "$DATA"
    launch_with
    assert_json '.complete == false'
    under directory
    assert_between .bytes_hashed 1 "28 * MIB"
}

@test "a volume's mode holds through every mount that shows its files" {
    make_parts
    mkdir "$HOMES"/{x,y}
    equal_files content 1M "$HOMES"/{x,y}/{1,2}
    mount_part @home/x "$MOUNTS/x"
    write_config '[volume homes]' "path = $HOMES" 'share-between = directory'
    ask run --json "$VOLUME"
    assert_stored "2 * MIB" "$HOMES"
    for path in "$HOMES" "$MOUNTS/x" "$VOLUME/@home/y"; do
        ask run --json "$path"
        assert_json '.files_scanned > 0 and .bytes_hashed == 0'
    done
}

@test "a volume's mode holds through another mount where each has its own state" {
    make_parts
    mkdir "$HOMES/sub"
    equal_files content 1M "$HOMES"/sub/{x,y}{1,2}
    chown 1000 "$HOMES"/sub/x?
    mount_part @home/sub "$MOUNTS/sub"
    write_config '[volume homes]' "path = $HOMES" 'share-between = owner'
    for path in "$MOUNTS/sub" "$VOLUME"; do
        ask run --state "$path/state" "$path"
        assert_status 0
        assert_stored "2 * MIB" "$HOMES"/sub/[xy]?
    done
}
