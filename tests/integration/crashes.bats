#!/usr/bin/env bats
# kill -9 at every kind of step.
# bats file_tags=long

load helpers/all
load helpers/intervene

setup() {
    make_scratch
}

# 24 MiB to free, by sharing whole files, by sharing halves and by making a hole.
make_workload() {
    make_volume
    equal_files whole 4M "$DATA"/whole-{1,2,3}
    { noise common 8M && noise one 8M; } >"$DATA/half-1"
    { noise common 8M && noise other 8M; } >"$DATA/half-2"
    zeros 8M >"$DATA/zeros"
}

# assert_recovers_from_kills CALL NEXT: kills a first pass at call 1, then, on a new volume each
# time, at the call that the arithmetic NEXT gives from n, until a pass ends before that call.
assert_recovers_from_kills() {
    local n before
    for ((n = 1; ; n = $2)); do
        echo "killing at $1 $n"
        make_workload
        before=$(used_bytes)
        signal_at "$1" "$n" KILL
        ctl run "$DATA"
        intervened || break
        assert_status 137

        launch_with
        pass
        assert "$before - $(used_bytes) >= 24 * MIB - ALLOWANCE"
        invoke check "$DATA"
        assert_status 0
        remove_volume
    done
    assert "n > 1"
}

@test "a pass killed while reading is completed by the next" {
    assert_recovers_from_kills fiemap 'n * 3'
}

@test "a pass killed while sharing is completed by the next" {
    assert_recovers_from_kills dedupe 'n + 1 + n / 4'
}

@test "a pass killed while filling the arena is completed by the next" {
    assert_recovers_from_kills clone 'n * 2'
}

# bats test_tags=slow
@test "a pass killed while syncing its state is completed by the next" {
    assert_recovers_from_kills sync 'n + 1 + n / 4'
}

# bats test_tags=slow
@test "a pass killed before each rename is completed by the next" {
    assert_recovers_from_kills rename 'n + 1'
}

@test "a gc that is killed is completed by the next" {
    make_volume
    empty=$(used_bytes)
    equal_files content 16M "$DATA/a" "$DATA/b"
    pass
    rm "$DATA/a" "$DATA/b"
    signal_at rename 1 KILL
    ctl gc "$DATA"
    assert_intervened
    launch_with
    measure gc "$DATA"
    assert_status 0
    assert "$(used_bytes) <= $empty + ALLOWANCE"
}
