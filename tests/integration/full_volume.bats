#!/usr/bin/env bats
# Passes on a volume that is nearly or wholly full.

load helpers/all
load helpers/full
load helpers/intervene

setup() {
    make_small_volume
}

@test "a volume that is 99% full gets space back" {
    fill_leaving $((5 * MIB))
    assert_pass_does_no_harm
    assert_status 0
    assert_stored "32 * MIB" "$DATA/a" "$DATA/b"
}

@test "a volume that is wholly full is not harmed, and is served once there is room" {
    fill_leaving 0
    assert_pass_does_no_harm
    rm "$VOLUME/filler"
    pass
    assert_stored "80 * MIB" "$DATA"
}

@test "space that only the arena holds comes back on a volume that is wholly full" {
    pass
    rm "$DATA"/*
    remount
    fill_leaving 0
    measure gc --json "$DATA"
    assert_status 0
    assert "FREED >= 47 * MIB"
    ctl check "$DATA"
    assert_status 0
}

@test "holes that a pass punches in the arena of a full volume are not reported as damage" {
    pass
    rm "$DATA"/*
    touch "$VOLUME/.dedupd/summary" # as after a crash, the next pass verifies the state
    remount
    fill_leaving 0
    ctl run --json "$DATA"
    assert_status 0
    assert_equal "$(jq .repairs "$WORK/stdout")" 0
}

@test "holes in the arena are no damage either if they free too little for the pass to go on" {
    pass
    noise new 8K | write_at "$DATA/a" 0
    noise new 8K | write_at "$DATA/b" 0
    remount
    fill_leaving 0
    ctl run "$DATA"
    rm "$VOLUME/filler"
    sync -f "$VOLUME"
    ctl check "$DATA"
    assert_status 0
    pass
    assert_json '.repairs == 0'
}

@test "holes in the arena are no damage if the pass is stopped before it has recorded them" {
    pass
    rm "$DATA"/*
    touch "$VOLUME/.dedupd/summary"
    remount
    fill_leaving 0
    signal_at sync 1 TERM
    ctl run "$DATA"
    assert_intervened
    launch_with
    ctl check "$DATA"
    assert_status 0
    pass
    assert_json '.repairs == 0'
}
