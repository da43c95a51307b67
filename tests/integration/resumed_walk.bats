#!/usr/bin/env bats
# Passes that are shorter than the walk. A small directory takes two calls of getdents64.
# shellcheck disable=SC2016 # windows_until evaluates its condition

load helpers/all
load helpers/daemon
load helpers/intervene
load helpers/windows

# Twelve directories of two levels, which a walk visits in the order of their inode numbers. Sets
# FIRST and LAST, and puts a file of 1 MiB into each directory.
make_tree() {
    local number
    mkdir -p "$DATA"/{0..5}/sub
    for number in {0..5}; do
        noise "top $number" 1M >"$DATA/$number/file"
        noise "sub $number" 1M >"$DATA/$number/sub/file"
    done
    FIRST=$(stat -c '%i %n' "$DATA"/? | sort -n | sed -n '1s/^[0-9]* //p')
    LAST=$(stat -c '%i %n' "$DATA"/? | sort -n | sed -n '$s/^[0-9]* //p')
}

@test "windows that are shorter than the walk finish it, and then read and share" {
    make_tree
    equal_files content 2M "$FIRST/a" "$LAST/sub/b"
    windows_until 7 'is_stored "2 * MIB" "$FIRST/a" "$LAST/sub/b"' list 6
    assert "WINDOWS >= 4 && READ == 16 * MIB"
}

@test "a walk goes on inside one large directory, and finds what was deleted there" {
    small_files 6000 "$DATA"
    equal_files content 2M "$DATA"/{a,b}
    windows_until 14 'is_stored "2 * MIB" "$DATA"/{a,b}' list 2
    assert "WINDOWS >= 4"
    rm "$DATA"/{a,b}
    windows_until 40 '(($(json .bytes_released) == 2 * MIB))' list 2
}

@test "a walk goes on among paths that are given one by one" {
    make_tree
    equal_files content 2M "$DATA"/{0/a,5/b}
    windows_until 7 'is_stored "2 * MIB" "$DATA"/{0/a,5/b}' list 6 "$DATA"/?
}

@test "the window after the end of a walk shares before it walks" {
    make_tree
    equal_files content 2M "$FIRST/a" "$LAST/b"
    # A slow walk, which earns the work some time.
    intervene list 20 'sleep 2; kill -s TERM $PPID'
    invoke run --json "$DATA"
    assert_json '.complete == false and .bytes_hashed == 0'
    window fiemap 1
    assert_json '.complete == false and .bytes_shared == 0'
    window list 1
    assert_json ".complete == false and .bytes_shared == 2 * $MIB"
}

@test "a pass that has time sees the changes in the part that was walked before it" {
    make_tree
    window list 20
    equal_files content 2M "$FIRST/a" "$LAST/b"
    rm "$FIRST/file"
    pass
    assert_json '.files_scanned == 13 and .skipped == {}'
    assert_stored "13 * MIB" "$DATA"
}

@test "files that move between windows are not read again, whichever way they move" {
    make_tree
    pass
    mv "$FIRST/file" "$LAST/from-first"
    window list 12
    mv "$LAST/file" "$FIRST/from-last"
    mv "$LAST/sub" "$FIRST/sub-from-last"
    for _ in {1..12}; do
        window list 8
        assert_json '.files_read == 0'
    done
    pass
    assert_json '.files_read == 0 and .files_scanned == 12'
}

@test "a pass over other paths leaves a stopped walk its position and its lost files" {
    make_tree
    mkdir "$VOLUME/other"
    equal_files other 1M "$VOLUME"/other/{a,b}
    pass "$DATA" "$VOLUME/other"
    mv "$FIRST/file" "$LAST/moved"
    window list 20
    rm "$VOLUME"/other/{a,b}
    pass "$VOLUME/other"
    assert_json ".bytes_released == $MIB"
    equal_files content 1M "$LAST"/sub/{a,b}
    window list 12
    assert_json ".bytes_hashed == 2 * $MIB and .bytes_shared == $MIB"
    pass
    assert_json '.files_read == 0'
}

@test "a whole walk forgets what a stopped walk inside its paths has lost" {
    make_tree
    equal_files content 1M "$FIRST"/{a,b}
    pass
    rm "$FIRST"/{a,b}
    window list 3 "$FIRST"
    assert_json '.complete == false and .bytes_released == 0'
    pass
    assert_json ".bytes_released == $MIB"
}

@test "a directory that opts out after it was walked is left alone" {
    make_tree
    equal_files content 2M "$FIRST"/sub/{a,b}
    window list 20
    setfattr -n user.dedupd -v off "$FIRST"
    pass
    assert_json ".bytes_hashed == 10 * $MIB and .bytes_shared == 0"
}

@test "an opt-out that a resumed walk has missed holds on the second mount of a pass too" {
    make_tree
    equal_files content 2M "$FIRST"/sub/{a,b}
    mkdir "$VOLUME/other"
    mount --bind "$DATA" "$DATA"
    window list 20 "$VOLUME/other" "$DATA"
    setfattr -n user.dedupd -v off "$FIRST"
    ctl run --json "$VOLUME/other" "$DATA"
    umount "$DATA"
    assert_json ".bytes_hashed == 10 * $MIB and .bytes_shared == 0"
}

@test "each host of a clustered volume goes on with its own walk" {
    make_tree
    equal_files content 2M "$FIRST/a" "$LAST/sub/b"
    windows_until 8 'window list 2 --host-id other "$DATA"
        is_stored "2 * MIB" "$FIRST/a" "$LAST/sub/b"' list 6 --host-id one "$DATA"
    ctl check "$DATA"
    assert_status 0
}

# bats test_tags=slow
@test "a daemon whose passes are shorter than the walk watches all directories, and then rests" {
    make_tree
    equal_files content 2M "$FIRST/a" "$LAST/sub/b"
    backdate "$FIRST/a" "$LAST/sub/b"
    configure 'max-time = 1h'
    # Each pass is a child process, and so counts its own calls.
    INTERVENE_CALL=list INTERVENE_AT=6 INTERVENE_COMMAND='kill -s ALRM $PPID' \
        start_daemon_with intervene
    wait_stored "2 * MIB" "$FIRST/a" "$LAST/sub/b"
    wait_idle
    volume_is '.watches == 13'
    equal_files later 1M "$FIRST/sub/c" "$LAST/d"
    wait_stored MIB "$FIRST/sub/c" "$LAST/d"
}
