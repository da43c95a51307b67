#!/usr/bin/env bats
# What the paths on the command line select.

load helpers/all

assert_read_once_and_nothing_freed() {
    assert_between .bytes_hashed "16 * MIB" "16 * MIB"
    assert_json '.bytes_shared == 0'
    assert_between .bytes_freed -ALLOWANCE 0
    assert_freed 0
}

@test "hard links are read once and free nothing" {
    noise content 16M >"$DATA/a"
    mkdir "$DATA/sub"
    ln "$DATA/a" "$DATA/b"
    ln "$DATA/a" "$DATA/sub/c"
    pass
    assert_read_once_and_nothing_freed
}

@test "existing reflinks are read once and free nothing" {
    noise content 16M >"$DATA/a"
    cp --reflink=always "$DATA/a" "$DATA/b"
    cp --reflink=always "$DATA/a" "$DATA/c"
    pass
    assert_read_once_and_nothing_freed
}

@test "a path given twice is read once and frees nothing" {
    noise content 16M >"$DATA/a"
    pass "$DATA" "$DATA" "$DATA/../data/"
    assert_read_once_and_nothing_freed
    assert_json '.files_scanned == 1'
}

@test "nested paths are read once and free nothing" {
    mkdir "$DATA/sub"
    noise content 16M >"$DATA/sub/a"
    pass "$DATA/sub" "$DATA" "$DATA/sub/a"
    assert_read_once_and_nothing_freed
    assert_json '.files_scanned == 1'
}

@test "single files can be the paths" {
    equal_files content 8M "$DATA/a" "$DATA/b" "$DATA/other"
    pass "$DATA/a" "$DATA/b"
    assert_json '.files_scanned == 2'
    assert_stored "8 * MIB" "$DATA/a" "$DATA/b"
    assert_unshared "$DATA/other"
}

@test "a path can be relative" {
    equal_files content 8M "$DATA/a" "$DATA/b"
    launch_with env --chdir "$DATA"
    pass .
    assert_stored "8 * MIB" "$DATA"
}

@test "one command serves paths on two filesystems and adds up their figures" {
    first=$VOLUME
    equal_files content 8M "$DATA/a" "$DATA/b"
    make_volume
    equal_files content 16M "$DATA/a" "$DATA/b"
    pass "$first/data" "$DATA"
    assert_json ".files_scanned == 4 and .bytes_hashed == 48 * $MIB"
    assert_between .bytes_freed "24 * MIB - 2 * ALLOWANCE" "24 * MIB + 2 * ALLOWANCE"
    assert_stored "8 * MIB" "$first/data"
    assert_stored "16 * MIB" "$DATA"
    [[ -d $first/.dedupd && -d $STATE ]]
}

@test "a directory whose name merely begins like a path is left out" {
    mkdir "$DATA/vm" "$DATA/vm2"
    equal_files content 8M "$DATA"/vm/{a,b} "$DATA"/vm2/{a,b}
    pass "$DATA/vm"
    assert_stored "8 * MIB" "$DATA/vm"
    assert_unshared "$DATA/vm2"
}

@test "a pass changes only files under its paths, but uses indexed files elsewhere as sources" {
    mkdir "$DATA/elsewhere" "$DATA/here"
    { noise common 16M && noise one 16M; } >"$DATA/elsewhere/file"
    { noise common 16M && noise other 16M; } >"$DATA/here/file"
    before=$(extents layout "$DATA/elsewhere")
    pass "$DATA/elsewhere"
    pass "$DATA/here"
    assert_json '.files_scanned == 1'
    assert_freed "16 * MIB"
    assert_equal "$(extents layout "$DATA/elsewhere")" "$before"
}
