#!/usr/bin/env bats
# State that is torn, corrupt, missing or made for other settings.
# bats file_tags=long

load helpers/all

setup() {
    make_scratch
    make_volume
    equal_files shared 4M "$DATA"/shared-{1,2}
    noise unique 4M >"$DATA/unique-1"
    pass
}

tear() {
    truncate -s $(($(stat -c %s "$1") / 2)) "$1"
}

corrupt() {
    noise damage 64 | write_at "$1" $(($(stat -c %s "$1") / 2))
}

largest_table() {
    find "$STATE/index" -name '*.run' -printf '%s %p\n' | sort -n | tail -n 1 | cut -d ' ' -f 2-
}

# A pass finds new copies both of what was shared and of what was unique, and state is sound.
assert_pass_recovers() {
    noise shared 4M >"$DATA/shared-3"
    noise unique 4M >"$DATA/unique-2"
    pass "$@" "$DATA"
    cp "$WORK/stdout" "$WORK/recovery.json"
    cp "$WORK/stderr" "$WORK/recovery"
    assert_stored "8 * MIB" "$DATA"
    invoke check "$@" "$DATA"
    assert_status 0
}

# assert_each_file_recovers DAMAGE: does that to each state file in turn, on a copy of the volume.
assert_each_file_recovers() {
    local name names intact=$IMAGE
    mapfile -t names < <(find "$STATE" -type f -printf '%P\n')
    assert "${#names[@]} >= 5"
    umount "$VOLUME"
    IMAGE=$WORK/damaged
    for name in "${names[@]}"; do
        echo "$1 $name"
        cp --sparse=always "$intact" "$IMAGE"
        mount_volume "$VOLUME"
        "$1" "$STATE/$name"
        assert_pass_recovers
        remove_volume
    done
}

@test "a pass recovers from any state file being truncated" {
    assert_each_file_recovers tear
}

# bats test_tags=slow
@test "a pass recovers from any state file being corrupted" {
    assert_each_file_recovers corrupt
}

# bats test_tags=slow
@test "a pass recovers from any state file being removed" {
    assert_each_file_recovers rm
}

@test "a pass recovers from the state's directories being removed" {
    rm -r "$STATE"/{index,logs,locks}
    assert_pass_recovers
}

@test "a pass recovers from the whole state being removed" {
    rm -r "$STATE"
    assert_pass_recovers
}

@test "a pass that repairs the index says so, once" {
    tear "$(largest_table)"
    assert_pass_recovers
    assert_in recovery repair
    assert_in recovery.json '"repairs": *[1-9]'
    pass
    assert_json '.repairs == 0'
    assert_empty stderr
}

@test "a pass that repairs the catalog says so" {
    noise damage 4K | write_at "$STATE/catalog.db" 0
    assert_pass_recovers
    assert_in recovery repair
}

@test "check finds sound state sound" {
    ctl check --json "$DATA"
    assert_status 0
    assert_json '.ok == true and .problems == []'
}

# assert_check_repairs DAMAGE FILE
assert_check_repairs() {
    "$@"
    for _ in 1 2; do # the first check repaired nothing
        ctl check --json "$DATA"
        assert_status 1
        assert_json '.ok == false and (.problems | length > 0)'
    done
    ctl check --repair "$DATA"
    assert_status 0
    ctl check "$DATA"
    assert_status 0
    assert_pass_recovers
}

@test "check reports a corrupt index, and --repair repairs it" {
    assert_check_repairs corrupt "$(largest_table)"
}

@test "check reports a torn catalog, and --repair repairs it" {
    assert_check_repairs tear "$STATE/catalog.db"
}

@test "check reports a missing arena, and --repair repairs it" {
    assert_check_repairs rm "$STATE/arena"
}

@test "a changed hash rebuilds the index, once" {
    assert_pass_recovers --hash sha256
    assert_in recovery rebuild
    pass --hash sha256 "$DATA"
    assert_json '.bytes_hashed == 0'
    assert_empty stderr
}

@test "a changed block size rebuilds the index, once" {
    assert_pass_recovers --block-size 64K
    assert_in recovery rebuild
    pass --block-size 64K "$DATA"
    assert_json '.bytes_hashed == 0'
    assert_empty stderr
}
