#!/usr/bin/env bats
# Passes that are stopped, and concurrent passes.
# bats file_tags=threads

load helpers/all
load helpers/intervene

setup() {
    make_scratch
    make_volume
    distinct_files content 32 $((2 * MIB)) "$DATA/one"
    distinct_files content 32 $((2 * MIB)) "$DATA/other"
}

# assert_stops_and_resumes [OPTION...]: with an intervention set that stops the pass. A pass asks
# for at most 32 MiB more than it has recorded, so by the 48th file it has read enough.
assert_stops_and_resumes() {
    local before first
    before=$(used_bytes)
    ctl run --json "$@" "$DATA"
    assert_intervened
    assert_status 0
    assert_json ".complete == false and .bytes_hashed >= 32 * $MIB and .bytes_shared < 64 * $MIB"
    first=$(json .bytes_hashed)

    launch_with
    pass
    assert_json '.repairs == 0'
    # Only the files that were being read at the stop may be read again.
    assert_between .bytes_hashed 0 "128 * MIB - $first + 8 * MIB"
    assert "$before - $(used_bytes) >= 64 * MIB - ALLOWANCE"
}

@test "after SIGINT while reading, the next pass goes on without rereading" {
    signal_at fiemap 48 INT
    assert_stops_and_resumes
}

@test "after SIGTERM while reading, the next pass goes on without rereading" {
    signal_at fiemap 48 TERM
    assert_stops_and_resumes
}

@test "after SIGTERM while sharing, the next pass goes on without reading" {
    signal_at dedupe 8 TERM
    assert_stops_and_resumes
    assert_json '.bytes_hashed == 0'
}

@test "what the last dedupe call before a stop has freed is counted" {
    signal_at dedupe 8 TERM
    ctl run --json --max-read-rate 100G "$DATA"
    assert_json '.complete == false and .dedupe_calls == 8'
    assert_between .bytes_freed "$(json .bytes_shared) - MIB" "$(json .bytes_shared)"
}

@test "after --max-time runs out, the next pass goes on without rereading" {
    ctl run --json --hash xxh3 --max-read-rate 64K --max-time 1s "$DATA"
    assert_status 0
    assert_json '.complete == false and .seconds >= 1'
    # The timer's signal, at a point that does not depend on the machine's speed.
    signal_at fiemap 48 ALRM
    assert_stops_and_resumes --max-time 1h
}

@test "a stop does not make the files that were not reached look deleted" {
    pass
    touch "$DATA"/*/*
    signal_at fiemap 8 TERM
    ctl run --json "$DATA"
    assert_intervened
    assert_json '.complete == false and .bytes_released == 0'
}

# assert_both_end_well PID: a second pass waits or says why not, while that one completes.
assert_both_end_well() {
    invoke run "$DATA"
    wait "$1"
    assert_not_in first repair
    assert_not_in stderr repair
    # shellcheck disable=SC2153 # STATUS is not a misspelling of bats' status
    ((STATUS == 0)) || assert_in stderr 'another|already'
    remount
    assert_files_match "$WORK/before"
    assert_stored "64 * MIB" "$DATA"
    ctl check "$DATA"
    assert_status 0
}

@test "two first passes started at once do not collide" {
    fingerprint >"$WORK/before"
    { "$DEDUPCTL" run "$DATA" &>"$WORK/first" || assert_in first 'another|already'; } 3>&- &
    assert_both_end_well $!
}

@test "passes that all find no state agree on one" {
    mkdir "$VOLUME/empty"
    for _ in {1..30}; do
        seq 4 | xargs -P 4 -I @ "$DEDUPCTL" run --quiet "$VOLUME/empty" 2>"$WORK/stderr"
        assert_empty stderr
        rm -r "$STATE"
    done
}

@test "a pass started in the middle of another does not collide with it" {
    fingerprint >"$WORK/before"
    intervene dedupe 8 "until grep -qsE 'another|already' '$WORK/stderr' || [ ! -d '$WORK' ]; do
        sleep 0.1; done"
    "${LAUNCHER[@]}" "$DEDUPCTL" run "$DATA" &>"$WORK/first" 3>&- &
    until intervened; do
        kill -0 $!
        sleep 0.05
    done
    launch_with
    assert_both_end_well $!
}

@test "status answers in the middle of a pass" {
    intervene dedupe 8 "timeout 60 '$DEDUPCTL' status --json '$DATA' >'$WORK/answer'"
    pass
    assert_in answer '"volumes"'
}
