#!/usr/bin/env bats
# Files that change between hashing and sharing.
# bats file_tags=threads

load helpers/all
load helpers/intervene

# assert_survives_change COMMAND: just before the first dedupe call, sh runs the command on one
# file of each of eight equal pairs, as $file. Which of the two is the source differs by pair.
assert_survives_change() {
    for pair in {1..8}; do equal_files "pair $pair" 2M "$DATA/$pair"-{a,b}; done
    noise other 2M >"$WORK/other"
    intervene dedupe 1 "for file in '$DATA'/[1-4]-a '$DATA'/[5-8]-b; do $1; done
        '$FIXTURES/fingerprint' '$MOUNTS' >'$WORK/changed'"
    remount
    invoke run --json "$DATA"
    assert_intervened
    assert_status 0
    assert_empty stderr
    remount
    assert_files_match "$WORK/changed"

    launch_with
    pass
    ctl check "$DATA"
    assert_status 0
}

@test "a file that is overwritten is skipped quietly, and picked up later" {
    assert_survives_change "dd if='$WORK/other' of=\"\$file\" conv=notrunc status=none"
    assert_stored "9 * 2 * MIB" "$DATA"
}

@test "a file that is shrunk is skipped quietly, and picked up later" {
    assert_survives_change "truncate -s 1M \"\$file\""
    assert_stored "8 * 2 * MIB" "$DATA"
}

@test "a file that is replaced is skipped quietly, and picked up later" {
    assert_survives_change "cp --reflink=never '$WORK/other' '$DATA/new'; mv '$DATA/new' \"\$file\""
    assert_stored "9 * 2 * MIB" "$DATA"
}

@test "a file that is replaced by a FIFO is skipped quietly" {
    assert_survives_change "rm \"\$file\"; mkfifo \"\$file\""
}

@test "a file that is renamed is skipped quietly, and picked up later" {
    assert_survives_change "mv \"\$file\" \"\$file.moved\""
    assert_stored "8 * 2 * MIB" "$DATA"
}

@test "a file that is deleted is skipped quietly, and its copy still serves as a source" {
    assert_survives_change "rm \"\$file\""
    for pair in {1..8}; do noise "pair $pair" 2M >"$DATA/$pair-c"; done
    pass
    assert_stored "8 * 2 * MIB" "$DATA"
}
