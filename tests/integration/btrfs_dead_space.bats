#!/usr/bin/env bats
# Parts of extents that no file refers to: finding them, and reclaiming them within max-waste.

load helpers/all
load helpers/catalog
load helpers/estimate
load helpers/full
load helpers/intervene

setup() {
    make_scratch
    make_volume 2G
    EMPTY=$(used_bytes)
    export EMPTY
}

# one_extent FILE SIZE: of standard input.
one_extent() {
    fallocate -l "$2" "$1"
    write_at "$1" 0
    sync "$1"
}

# scribble FILE STEP: overwrites one block in every STEP, as a guest does.
scribble() {
    python3 - "$@" <<'EOF'
import os, sys
fd = os.open(sys.argv[1], os.O_WRONLY)
for at in range(4096, os.fstat(fd).st_size - 4096, int(sys.argv[2]) * 4096):
    os.pwrite(fd, os.urandom(4096), at)
os.fsync(fd)
EOF
}

assert_uses() {
    assert "$(used_bytes) <= EMPTY + $1 + ALLOWANCE"
}

assert_next_pass_rests() {
    pass
    assert_json '.bytes_rewritten == 0 and .dedupe_calls == 0 and .bytes_hashed == 0'
}

@test "a file without duplicates gives back what was trimmed, overwritten or truncated" {
    for name in trimmed overwritten truncated; do noise "$name" 16M | one_extent "$DATA/$name" 16M; done
    pass
    fallocate --punch-hole -o 0 -l 8M "$DATA/trimmed"
    noise new 8M | write_at "$DATA/overwritten" $((4 * MIB))
    truncate -s 5000 "$DATA/truncated"
    predict "31 * MIB"
    assert_uses "24 * MIB"
    assert_next_pass_rests
}

@test "an extent is compacted although its users end inside blocks, each at another place" {
    local size sums
    noise whole 32M | one_extent "$DATA/whole" 32M
    for size in 5000 9000 1000000 2000001; do
        cp --reflink "$DATA/whole" "$DATA/$size"
        truncate -s "$size" "$DATA/$size"
    done
    cp --reflink "$DATA/9000" "$DATA/equal"
    fallocate --punch-hole -o 1M -l 30M "$DATA/whole"
    sums=$(cksum "$DATA"/*)
    pass
    assert_uses "3 * MIB"
    remount
    assert_equal "$(cksum "$DATA"/*)" "$sums"
    assert_next_pass_rests
}

@test "dead space from before the first pass is found, and counted once beside duplicates" {
    noise same 16M | one_extent "$DATA/a" 16M
    noise same 16M | one_extent "$DATA/b" 16M
    fallocate --punch-hole -o 4M -l 8M "$DATA/a"
    fallocate --punch-hole -o 4M -l 8M "$DATA/b"
    predict "23 * MIB"
    assert_uses "8 * MIB"
}

@test "dead space within max-waste stays, and gc takes it at a lower setting" {
    noise disk 64M | one_extent "$DATA/disk" 64M
    fallocate --punch-hole -o 8M -l 3M "$DATA/disk"
    pass
    assert_json '.bytes_rewritten == 0'
    measure gc --json --max-waste 0% "$DATA"
    assert_freed "3 * MIB"
    assert_report_matches_df
}

@test "beyond max-waste, only the extents that free most are rewritten" {
    for dead in 1 2 6; do
        noise "$dead" 32M | one_extent "$DATA/$dead" 32M
        fallocate --punch-hole -o 8M -l "${dead}M" "$DATA/$dead"
    done
    predict "5 * MIB"
    assert_json '.bytes_rewritten == 26 * 1024 * 1024'
    assert_next_pass_rests
}

@test "a pass that must reclaim leaves room, so that a little more waste causes no rewriting" {
    local name
    for name in {1..32}; do noise "$name" 4M | one_extent "$DATA/$name" 4M; done
    for name in {1..32}; do fallocate --punch-hole -o 1M -l 384K "$DATA/$name"; done
    pass
    assert_json '.bytes_rewritten > 0'
    for name in {1..32}; do fallocate --punch-hole -o 3M -l 16K "$DATA/$name"; done
    pass
    assert_json '.bytes_rewritten == 0'
}

@test "compaction joins the blocks that were overwritten, and they are not read again" {
    noise disk 16M | one_extent "$DATA/disk" 16M
    scribble "$DATA/disk" 8
    assert "$(extents layout "$DATA/disk" | wc -w) > 1000"
    pass
    assert "$(extents layout "$DATA/disk" | wc -w) <= 16"
    assert_uses "16 * MIB"
    noise new 4K | write_at "$DATA/disk" 0
    pass
    assert_between .bytes_hashed 1 "64 * KIB"
}

@test "space returns when a reflink outside the paths is deleted" {
    noise whole 32M | one_extent "$VOLUME/outside" 32M
    cp --reflink "$VOLUME/outside" "$DATA/inside"
    truncate -s 1M "$DATA/inside"
    pass
    assert_json '.bytes_rewritten == 0'
    rm "$VOLUME/outside"
    pass
    assert_freed "31 * MIB"
}

@test "an extent is left while a file outside the paths uses a part of it" {
    noise whole 32M | one_extent "$DATA/inside" 32M
    cp --reflink "$DATA/inside" "$VOLUME/outside"
    truncate -s 1M "$DATA/inside" "$VOLUME/outside"
    pass
    assert_json '.bytes_rewritten == 0'
    rm "$VOLUME/outside"
    pass
    assert_freed "31 * MIB"
}

@test "an extent that a snapshot holds is compacted once the snapshot has gone" {
    noise whole 32M | one_extent "$DATA/file" 32M
    truncate -s 1M "$DATA/file"
    btrfs -q subvolume snapshot -r "$VOLUME" "$VOLUME/snapshot"
    pass
    assert_json '.bytes_rewritten == 0'
    btrfs -q subvolume delete -c "$VOLUME/snapshot"
    mount -o remount,commit=1 "$VOLUME" # wakes the cleaner
    btrfs -q subvolume sync "$VOLUME"
    pass
    assert_uses "MIB"
}

@test "passes over other paths do not examine again what waits for a snapshot" {
    local waiting='SELECT address, circumstances FROM disk_extents' before
    mkdir "$DATA"/{one,two}
    noise whole 32M | one_extent "$DATA/one/file" 32M
    truncate -s 1M "$DATA/one/file"
    btrfs -q subvolume snapshot -r "$VOLUME" "$VOLUME/snapshot"
    pass "$DATA/one"
    before=$(sql "$waiting")
    assert_equal "$(wc -w <<<"$before")" 2
    pass "$DATA/two"
    assert_equal "$(sql "$waiting")" "$before"
}

# Empty files between the two keep their extents in different leaves, so that the deletion leaves a
# shared back reference.
@test "space returns after a balance, and dead space from before it is not counted twice" {
    touch "$DATA/small" "$DATA"/between-{1..500}
    noise large 48M | one_extent "$DATA/large" 48M
    noise disk 64M | one_extent "$DATA/disk" 64M
    fallocate --punch-hole -o 8M -l 2500K "$DATA/disk"
    pass
    noise large 2M >"$DATA/small"
    pass
    btrfs -q balance start --full-balance "$VOLUME"
    rm "$DATA/large"
    pass
    assert_freed "46 * MIB"
    assert_json '.bytes_rewritten == 2 * 1024 * 1024'
}

@test "duplicates are freed where both copies have a reflink and a unique rest" {
    { noise common 8M && noise one 8M; } | one_extent "$DATA/a" 16M
    { noise common 8M && noise other 8M; } | one_extent "$DATA/b" 16M
    cp --reflink "$DATA/a" "$DATA/a2"
    cp --reflink "$DATA/b" "$DATA/b2"
    predict "7 * MIB"
    assert_stored "24 * MIB" "$DATA"
    assert_uses "24 * MIB"
    assert_next_pass_rests
}

@test "on a nearly full disk, a small extent makes room for a large one" {
    noise small 48M | one_extent "$DATA/small" 48M
    noise large 96M | one_extent "$DATA/large" 96M
    pass
    truncate -s 20M "$DATA/small"
    truncate -s 36M "$DATA/large"
    fill_leaving $((40 * MIB))
    pass
    assert_freed "88 * MIB"
}

@test "passes that are stopped early reclaim all dead space between them" {
    for name in {1..6}; do noise "$name" 4M | one_extent "$DATA/$name" 4M; done
    pass
    truncate -s 1M "$DATA"/*
    for _ in {1..3}; do
        signal_at dedupe 2 TERM
        ctl run --json "$DATA"
        assert_intervened
        assert_json '.complete == false and .bytes_rewritten == 2 * 1024 * 1024'
    done
    launch_with
    assert_uses "6 * MIB"
    assert_next_pass_rests
}

# bats test_tags=slow
@test "guest disks stay near their distinct data, however often they are overwritten" {
    local round guest rewritten=0
    for guest in a b; do
        { noise common 16M && noise "$guest" 16M; } >"$DATA/$guest"
    done
    pass
    for round in {1..12}; do
        for guest in a b; do
            scribble "$DATA/$guest" $((100 + round))
            noise "package$round" 512K | write_at "$DATA/$guest" $((round * 2 * MIB + 0x$guest * 40960))
            fallocate --punch-hole -o $(((round * 7 + 0x$guest) % 31))M -l 512K "$DATA/$guest"
        done
        invoke run --json "$DATA"
        rewritten=$((rewritten + $(json .bytes_rewritten)))
    done
    assert_next_pass_rests
    assert_uses "$(extents distinct "$DATA") * 108 / 100"
    assert "$rewritten <= 6 * 12 * 2 * (MIB + 320 * KIB)"
}
