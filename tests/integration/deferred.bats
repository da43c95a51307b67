#!/usr/bin/env bats
# A match that is not shared is recorded with its bytes, and is shared once its reason has gone.

load helpers/all
load helpers/catalog
load helpers/images

make_immutable_pair() {
    equal_files content "$1" "$DATA"/{a,b}
    chattr +i "$DATA"/{a,b}
    succeed run "$DATA"
}

# Every other block of b equals that of a.
make_scattered_matches() {
    noise content 8M >"$DATA/a"
    python3 -IS -c 'import os, sys
data = bytearray(open(sys.argv[1], "rb").read())
for at in range(4096, len(data), 8192):
    data[at:at + 4096] = os.urandom(4096)
open(sys.argv[2], "wb").write(data)' "$DATA"/{a,b}
    succeed run --min-run 64K "$DATA"
    assert_deferred short_run "4 * MIB"
}

@test "immutable copies are shared once either of them is mutable" {
    for name in a b; do
        make_immutable_pair 5M
        assert_deferred not_permitted "5 * MIB"
        assert_nothing_is_retried
        chattr -i "$DATA/$name"
        pass
        assert_stored "5 * MIB" "$DATA"
        assert_equal "$(sql 'SELECT count(*) FROM deferred')" 0
        chattr -i "$DATA"/*
        rm -r "$DATA"/{a,b} "$STATE"
    done
}

@test "scattered short ranges take a row for each slice, and are shared under a lower min-run" {
    make_scattered_matches
    assert_equal "$(sql 'SELECT count(*) FROM deferred')" 2
    assert_nothing_is_retried --min-run 64K "$DATA"
    pass
    assert_json '.bytes_hashed == 0'
    assert_stored "12 * MIB" "$DATA"
    assert_deferred
}

@test "a deferred match is kept although a third copy is shared with its destination" {
    { noise head 1M && noise before 32K && noise tail 1M; } >"$DATA/a"
    succeed run "$DATA"
    { noise start 4K && noise common 32K && noise end 4K; } >"$DATA/b"
    succeed run "$DATA"
    { noise head 1M && noise common 32K && noise tail 1M; } >"$WORK/content"
    write_at "$DATA/a" 0 <"$WORK/content"
    succeed run --min-run 64K "$DATA"
    assert_deferred short_run "32 * KIB"
    write_at "$DATA/c" 0 <"$WORK/content"
    succeed run --min-run 64K "$DATA"
    pass
    assert_stored "2 * MIB + 40 * KIB" "$DATA"
    assert_deferred
}

@test "deferred blocks that are overwritten, cut off or deleted leave the record" {
    make_scattered_matches
    noise other 1M | write_at "$DATA/b" 0
    succeed run --min-run 64K "$DATA"
    assert_deferred short_run "7 * MIB / 2"
    truncate -s 3M "$DATA/b"
    succeed run --min-run 64K "$DATA"
    assert_deferred short_run MIB
    rm "$DATA/b"
    succeed run --min-run 64K "$DATA"
    assert_deferred
}

@test "a match leaves the record when the other copy is cut off or deleted" {
    make_scattered_matches
    truncate -s 2M "$DATA/a"
    succeed run --min-run 64K "$DATA"
    assert_deferred short_run MIB
    rm "$DATA/a"
    succeed run --min-run 64K "$DATA"
    assert_deferred
    assert_nothing_is_retried
}

@test "a match outside the paths waits for wider ones" {
    mkdir "$DATA"/{narrow,other}
    equal_files content 1M "$DATA"/other/{a,b}
    chattr +i "$DATA"/other/*
    succeed run "$DATA"
    chattr -i "$DATA"/other/*
    rm "$STATE"/index/* # so that the next pass matches all blocks again
    succeed run "$DATA/narrow"
    assert_deferred outside_paths MIB
    assert_nothing_is_retried "$DATA/narrow"
    pass
    assert_stored MIB "$DATA"
    assert_deferred
}

@test "a new catalog starts without the deferred work of the old one" {
    make_immutable_pair 1M
    chattr -i "$DATA"/*
    rm "$DATA/b"
    succeed run --hash sha1 "$DATA"
    assert_equal "$(sql 'SELECT count(*) FROM deferred')" 0
}
