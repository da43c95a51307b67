#!/usr/bin/env bats
# Many paths on a command line, and many files in one directory. Cost is counted in system calls.

load helpers/all

# hollow_files COUNT DIRECTORY: files that are one hole, and so cost the least to make and to read.
hollow_files() {
    mkdir -p "$2"
    seq --format "$2/%g" "$1" | xargs truncate --size 10
}

# counted ARGUMENT...: runs a pass in the least memory, and sets CALLS.
counted() {
    launch_with strace -f -c -o "$WORK/calls" env ASAN_OPTIONS=detect_leaks=0
    invoke run --json --memory 24M "$@" >/dev/null
    assert_status 0
    export CALLS
    CALLS=$(awk '$NF == "total" { print $4 }' "$WORK/calls")
}

# first_pass ARGUMENT...: completes within the least memory.
first_pass() {
    launch_with /usr/bin/time --format %M --output "$WORK/peak"
    invoke run --json --memory 24M "$@" >/dev/null
    assert_status 0
    assert_json ".complete and .skipped == {} and .bytes_shared == $MIB"
    # The sanitizers' own memory is not ours to bound.
    [[ ${SANITIZE:-} ]] || assert "$(<"$WORK/peak") * KIB <= 24 * MIB"
}

# bats test_tags=slow
@test "40,000 paths take the least memory, and a few system calls each" {
    hollow_files 39998 "$DATA"
    equal_files content 1M "$DATA"/{a,b}
    cd "$DATA" || return
    first_pass ./*
    counted ./*
    cd / || return
    assert_json '.files_scanned == 40000'
    assert "CALLS <= 4 * 40000"
}

# bats test_tags=slow
@test "an unchanged directory of 80,000 files takes one system call for each" {
    hollow_files 79998 "$DATA"
    equal_files content 1M "$DATA"/{a,b}
    first_pass "$DATA"
    counted "$DATA"
    assert_json '.files_scanned == 80000'
    assert "CALLS <= 80000 + 10000"
}

@test "among paths in one directory, a symbolic link and another mount lead where they do alone" {
    local first=$DATA
    mkdir "$first/c-mount" "$VOLUME/elsewhere"
    equal_files content 1M "$first"/{a,d} "$VOLUME/elsewhere/target"
    ln -s ../elsewhere/target "$first/b-link"
    local elsewhere=$VOLUME/elsewhere
    make_volume
    equal_files other 2M "$DATA"/{a,b}
    mount --bind "$DATA" "$first/c-mount"
    invoke run --json "$first"/*
    umount "$first/c-mount"
    assert_status 0
    assert_json ".files_scanned == 5 and .bytes_shared == 4 * $MIB"
    assert_stored MIB "$first"/{a,d} "$elsewhere"
}
