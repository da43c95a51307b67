#!/usr/bin/env bats
# Little memory, few descriptors and no io_uring.

load helpers/all

# bats test_tags=slow
@test "10,000 files are shared with 64 descriptors" {
    for folder in {1..50}; do
        distinct_files "$folder" 100 $((8 * KIB)) "$DATA/a/$folder"
        distinct_files "$folder" 100 $((8 * KIB)) "$DATA/b/$folder"
    done
    launch_with prlimit --nofile=64
    pass
    assert_json '.files_scanned == 10000 and .skipped == {}'
    assert_stored "5000 * 8 * KIB" "$DATA"
}

@test "a tree deeper than the descriptor limit is walked to the bottom" {
    bottom=$DATA$(printf '/d%.0s' {1..200})
    mkdir -p "$bottom"
    equal_files content 4M "$DATA/top" "$bottom/bottom"
    launch_with prlimit --nofile=64
    pass
    assert_stored "4 * MIB" "$DATA"
}

# bats test_tags=slow
@test "--memory 32M holds for more blocks than one sort can keep in memory" {
    make_volume 4G
    # The matches lie at both ends of the pass, so they are in different spills of the sort.
    noise common 128M >"$DATA/a"
    distinct_files filler 9 $((256 * MIB)) "$DATA/m"
    noise common 128M >"$DATA/z"
    launch_with /usr/bin/time --format %M --output "$WORK/peak"
    pass --memory 32M "$DATA"
    assert_stored "128 * MIB" "$DATA/a" "$DATA/z"
    assert_freed "128 * MIB"
    # The sanitizers' own memory is not ours to bound.
    [[ ${SANITIZE:-} ]] || assert "$(<"$WORK/peak") * KIB <= 32 * MIB"
}

@test "files are read with pread where io_uring is forbidden or absent" {
    for error in EPERM ENOSYS; do
        make_volume
        equal_files large $((16 * MIB + 1)) "$DATA/a" "$DATA/b"
        equal_files small 8K "$DATA/c" "$DATA/d"
        launch_with "$FIXTURES/without_io_uring" "$error"
        pass
        assert_stored "16 * MIB + 12 * KIB" "$DATA"
        assert_empty stderr
    done
}
