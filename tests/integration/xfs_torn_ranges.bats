#!/usr/bin/env bats
# All that can follow a torn dedupe call. fixtures/preload_tear.c makes XFS simulate OCFS2.
# once_ocfs2_safety.bats tears dedupe calls on a real cluster.

load helpers/all

setup() {
    make_scratch
    make_volume 1G '' noatime
    launch_with env LD_PRELOAD="$FIXTURES/preload_tear.so"
    noise a 1M >"$DATA/a"
    invoke run "$DATA"
    noise a 1M >"$DATA/b"
}

# tear crash|error COMMAND ARGUMENT...: in its first dedupe call.
tear() {
    TEAR_AT=1 TEAR_BY=$1 invoke "${@:2}"
    assert "STATUS != 0"
}

assert_reported() {
    assert_status 1
    assert_in stderr "$1 .inode $(stat -c %i "$1").*524288 bytes at offset 524288.*dedupctl restore"
}

assert_restores() {
    invoke restore --json "$1"
    assert_status 0
    assert_json '.ranges_restored == 1 and .bytes_restored == 524288'
    cmp "$1" <(noise a 1M)
    assert_absent "$STATE/rescued"
    invoke run "$DATA"
    assert_status 0
}

@test "the next pass on any host reports the range and changes nothing, and restore puts it back" {
    tear crash run "$DATA"
    rm "$DATA/a" "$STATE/arena"
    for command in run gc check unshare; do
        ctl "$command" --host-id other "$DATA"
        assert_reported "$DATA/b"
    done
    cmp "$STATE"/rescued/*-524288.data <(noise a 1M | tail -c 512K)
    grep -q "$DATA/b .*524288 bytes at offset 524288" "$STATE"/rescued/*-524288.txt
    invoke status "$DATA"
    assert_in stdout 'Error: .*524288 bytes at offset 524288'
    assert_restores "$DATA/b"
}

@test "a dedupe call that fails halfway is reported by its own pass" {
    tear error run "$DATA"
    assert_reported "$DATA/b"
    assert_restores "$DATA/b"
}

@test "a range that unshare tears is restored too, with or without a state, and with no pass before" {
    invoke run "$DATA"
    tear crash unshare "$DATA/b"
    assert_restores "$DATA/b"
    rm -r "$STATE"
    tear crash unshare "$DATA/b"
    assert_restores "$DATA/b"
}

@test "a dedupe call of unshare --fill that covers holes and data is reported too" {
    fallocate --punch-hole --length 64K "$DATA/b"
    tear error unshare --fill "$DATA/b"
    assert_reported "$DATA/b"
    invoke restore "$DATA/b"
    cmp "$DATA/b" <(zeros 64K && noise a 1M | tail -c 960K)
}

@test "a torn file is found after a rename, and another file of its name is not taken for it" {
    tear crash run "$DATA"
    mv "$DATA/b" "$DATA/moved"
    truncate -s 1M "$DATA/b"
    ctl run "$DATA"
    assert_reported "$DATA/moved"
    ctl restore "$DATA/b"
    assert_status 1
    assert_in stderr 'no bytes to restore'
    assert_restores "$DATA/moved"
}

@test "nothing is reported of a file that has been deleted, or written anew" {
    tear crash run "$DATA"
    rm "$DATA/b"
    noise a 1M >"$DATA/c"
    TEAR_AT=1 TEAR_BY=crash invoke run "$DATA"
    assert_status 137
    noise new 1M | write_at "$DATA/c" 0
    ctl run "$DATA"
    assert_status 0
    assert_equal "$(find "$STATE/intents" -type f | wc -l)" 0
}

@test "restore refuses a file in use, and leaves what has been written since" {
    tear crash run "$DATA"
    ctl run "$DATA"
    exec {reader}<"$DATA/b"
    ctl restore "$DATA/b"
    assert_status 1
    assert_in stderr 'is open or mapped by'
    exec {reader}<&-

    noise new 4K | write_at "$DATA/b" $((768 * KIB))
    invoke restore --json "$DATA/b"
    assert_status 1
    assert_json ".ranges_left == 1 and .bytes_restored == 508 * $KIB"
    cmp "$DATA/b" <(noise a 768K && noise new 4K && noise a 1M | tail -c 252K)
    cmp "$STATE"/rescued/*.data <(noise a 1M | tail -c 512K)
}

@test "a record that cannot be checked is kept, and stops the pass" {
    tear crash run "$DATA"
    printf x | write_at "$STATE"/intents/*.target 20
    ctl run "$DATA"
    assert_status 1
    assert_in stderr 'cannot check whether an interrupted request'
    cmp "$STATE"/intents/*[!t] <(noise a 1M)
}

@test "ranges whose records are damaged are named, and hold up no other" {
    tear crash run "$DATA"
    ctl run "$DATA"
    record=$(echo "$STATE"/rescued/*.range)
    for name in {1..8}; do
        head -c 30 "$record" >"$STATE/rescued/short-$name.range"
        cp "$record" "$STATE/rescued/empty-$name.range"
    done
    invoke restore "$DATA/b"
    assert_status 0
    assert_in stderr 'cannot use rescued/short-8.range'
    assert_in stderr 'cannot use rescued/empty-8.range'
    cmp "$DATA/b" <(noise a 1M)
    ctl run "$DATA"
    assert_status 1
    assert_in stderr 'then remove that directory'
}

@test "the dedupe calls for one extent have one record" {
    python3 -c 'import os, sys
with open(sys.argv[1], "r+b") as file:
    for at in range(0, 1 << 20, 16384):
        os.pwrite(file.fileno(), os.urandom(4096), at)' "$DATA/b"
    launch_with strace -f -qq -o "$WORK/calls" -e trace=renameat,renameat2 \
        env ASAN_OPTIONS=detect_leaks=0 LD_PRELOAD="$FIXTURES/preload_tear.so"
    ctl run --json "$DATA"
    assert_json '.dedupe_calls == 64'
    assert_equal "$(grep -c '[.]target' "$WORK/calls")" 1
}
