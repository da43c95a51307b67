#!/usr/bin/env bats
# The cost of a later pass follows what changed.

load helpers/all

# Two copies of one file, and a file with no match, after a first pass.
make_indexed_files() {
    mkdir "$DATA/sub"
    equal_files content $((8 * MIB + 1)) "$DATA"/sub/{a,b}
    noise unique 8M >"$DATA/sub/unique"
    pass
}

assert_no_work() {
    assert_json '.bytes_hashed == 0 and .files_read == 0 and .blocks_logged == 0'
    assert_json '.dedupe_calls == 0 and .bytes_shared == 0 and .repairs == 0'
}

@test "a pass with nothing changed opens no file and makes no dedupe call" {
    make_indexed_files
    watch_opens "$DATA"/sub/*
    pass
    assert_no_work
    assert_empty opened
    assert_json '.files_scanned == 3'
}

@test "one small duplicate added to a large volume opens only it and its match" {
    distinct_files large 64 $((4 * MIB)) "$DATA"
    noise small 64K >"$DATA/match"
    pass
    noise small 64K >"$DATA/new"
    watch_opens "$DATA"/0*
    pass
    assert_empty opened
    assert_between .bytes_hashed "64 * KIB" "128 * KIB"
    assert_stored "64 * KIB" "$DATA/match" "$DATA/new"
}

@test "a renamed directory costs nothing, and its files still serve as sources" {
    make_indexed_files
    mv "$DATA/sub" "$DATA/renamed"
    pass
    assert_no_work
    noise unique 8M >"$DATA/new"
    pass
    assert_freed "8 * MIB"
}

@test "a renamed file costs nothing" {
    make_indexed_files
    mv "$DATA/sub/a" "$DATA/moved-a"
    mv "$DATA/sub/unique" "$DATA/moved-unique"
    pass
    assert_no_work
}

@test "a new hard link costs nothing" {
    make_indexed_files
    ln "$DATA"/sub/{a,unique} "$DATA"
    pass
    assert_no_work
}

@test "a changed mode costs nothing" {
    make_indexed_files
    chmod 0600 "$DATA"/sub/*
    pass
    assert_no_work
}

@test "a volume mounted elsewhere, from another device, costs nothing" {
    make_indexed_files
    old_device=$(findmnt --noheadings --output SOURCE "$VOLUME")
    device=$(losetup --find --show "$IMAGE")
    mkdir "$MOUNTS/elsewhere"
    umount "$VOLUME" && mount "$device" "$MOUNTS/elsewhere" || true
    losetup --detach "$device" # takes effect at the unmount
    [[ $device != "$old_device" ]]
    ctl run --json "$MOUNTS/elsewhere/data"
    assert_status 0
    assert_no_work
    assert_json '.files_scanned == 3'
}

# bats test_tags=slow
@test "a 4 MiB write to a large deduplicated image reads about that much" {
    equal_files image 256M "$DATA/a" "$DATA/b"
    pass
    noise update 4M | write_at "$DATA/b" $((100 * MIB))
    pass
    assert_between .bytes_hashed "4 * MIB" "6 * MIB"
}

@test "only the blocks that changed are logged" {
    noise content 32M >"$DATA/file"
    pass
    assert_json '.blocks_logged == 8192'
    noise content 32M | write_at "$DATA/file" 0
    noise update 40K | write_at "$DATA/file" $((8 * MIB))
    pass
    assert_json '.blocks_logged == 10'
}

@test "data appended to a file is shared" {
    noise first 8M >"$DATA/grows"
    noise second 8M >"$DATA/other"
    pass
    noise second 8M >>"$DATA/grows"
    pass
    assert_json '.blocks_logged == 2048'
    assert_stored "16 * MIB" "$DATA"
}

@test "a small batch leaves the large index files untouched" {
    noise large 256M >"$DATA/large"
    pass
    list_tables() { find "$STATE/index" -name '*.run' -printf '%p %i %s %T@\n' | sort; }
    before=$(list_tables)
    noise small 64K >"$DATA/small"
    pass
    assert_json '.blocks_logged == 16'
    assert_equal "$(comm -12 <(echo "$before") <(list_tables))" "$before"
}

@test "content changed with size and mtime restored is noticed" {
    noise one 8M >"$DATA/a"
    noise other 8M >"$DATA/b"
    pass
    touch -r "$DATA/b" "$WORK/stamp"
    noise one 8M | write_at "$DATA/b" 0
    touch -r "$WORK/stamp" "$DATA/b"
    pass
    assert_stored "8 * MIB" "$DATA"
}

@test "a reused inode number with the same name, size and mtime is noticed" {
    noise one 8M >"$DATA/a"
    noise other 8M >"$DATA/b"
    pass
    inode=$(stat -c %i "$DATA/b")
    touch -r "$DATA/b" "$WORK/stamp"
    rm "$DATA/b"
    remount
    noise one 8M >"$DATA/b"
    touch -r "$WORK/stamp" "$DATA/b"
    assert_equal "$(stat -c %i "$DATA/b")" "$inode"
    pass
    assert_stored "8 * MIB" "$DATA"
}

@test "a pass over one directory leaves the others indexed" {
    make_indexed_files
    mkdir "$DATA/other"
    pass "$DATA/other"
    pass
    assert_no_work
}
