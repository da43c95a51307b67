#!/usr/bin/env bats
# The arena outlives files, and gives space back when nothing uses it.

load helpers/all

setup() {
    make_scratch
    make_volume
    equal_files content 32M "$DATA/a" "$DATA/b"
    pass
}

assert_arena_only() {
    ctl status --json "$DATA"
    assert_between '.volumes[0].arena_only_bytes' "$1" "$1"
}

@test "a new copy is shared through the arena after the first-seen copy is gone" {
    noise later 8M >"$DATA/first"
    pass
    noise later 8M >"$DATA/second"
    pass
    rm "$DATA/first"
    noise later 8M >"$DATA/third"
    pass
    assert_between .bytes_hashed "8 * MIB" "8 * MIB"
    assert_stored "8 * MIB" "$DATA/second" "$DATA/third"
    assert_freed "8 * MIB"
}

@test "gc returns all space once every copy is deleted" {
    rm "$DATA/a" "$DATA/b"
    measure gc --json "$DATA"
    assert_status 0
    assert_json ".bytes_released == 32 * $MIB and .bytes_hashed == 0"
    assert_freed "32 * MIB"
    assert_report_matches_df
    assert_equal "$(extents mapped "$STATE/arena")" 0
}

@test "a pass returns all space once every copy is deleted" {
    rm "$DATA/a" "$DATA/b"
    pass
    assert_freed "32 * MIB"
    assert_report_matches_df
}

@test "a pass returns the space of copies that were overwritten or truncated" {
    noise new 32M | write_at "$DATA/a" 0
    truncate -s 0 "$DATA/b"
    pass
    assert_freed "32 * MIB"
}

@test "gc keeps what files still use, and shares nothing new" {
    noise content 32M >"$DATA/c"
    measure gc --json "$DATA"
    assert_status 0
    assert_json '.bytes_released == 0 and .bytes_shared == 0'
    assert_unshared "$DATA/c"
    assert_equal "$(extents mapped "$STATE/arena")" $((32 * MIB))
}

@test "status shows the space that only the arena holds" {
    assert_arena_only 0
    rm "$DATA/a" "$DATA/b"
    remount
    assert_arena_only "32 * MIB"
    ctl gc "$DATA"
    assert_status 0
    assert_arena_only 0
}

# bats test_tags=slow
@test "100 rounds of create, share and delete grow neither state nor used space" {
    state_bytes() { du -s -B 1 --exclude 'arena*' "$STATE" | cut -f 1; }
    mv "$DATA" "$VOLUME/stays"
    pass "$VOLUME"
    for round in {1..100}; do
        mkdir "$DATA"
        equal_files "round $round" 2M "$DATA/a" "$DATA/b"
        invoke run --json "$VOLUME"
        assert_json ".bytes_shared == 2 * $MIB"
        cmp "$DATA/a" <(noise "round $round" 2M)
        cmp "$DATA/a" "$DATA/b"
        rm -r "$DATA"
        if ((round == 10 || round == 100)); then
            pass "$VOLUME"
            used[round]=$(used_bytes)
            kept[round]=$(state_bytes)
            slots[round]=$(stat -c %s "$STATE/arena")
        fi
    done
    assert "${used[100]} <= ${used[10]} + 512 * KIB"
    assert "${kept[100]} <= ${kept[10]} + 128 * KIB"
    assert "${slots[100]} <= ${slots[10]} + 4 * MIB"
}
