#!/usr/bin/env bats
# A volume that is too full for its state: a temporary pass makes room, or the pass says what lacks.

load helpers/all
load helpers/daemon
load helpers/full
load helpers/intervene

setup() {
    make_scratch
    make_volume 400M
    export TMPDIR=$WORK/tmp
    mkdir "$TMPDIR"
}

fill() {
    remount
    fill_leaving 0
}

# temp_on_tmpfs SIZE
temp_on_tmpfs() {
    mount -t tmpfs -o "size=$1" temp "$TMPDIR"
}

assert_left_nothing() {
    ls -A "$TMPDIR" >"$WORK/left"
    assert_empty left
}

@test "with no byte free before the first pass, one pass frees the duplicates and writes the state" {
    equal_files content 8M "$DATA"/{a,b,c,d}
    fill
    pass
    assert_stored "8 * MIB" "$DATA"
    assert_report_matches_df
    assert_json '.bytes_shared == 24 * 1048576 and .files_scanned == 4 and .repairs == 0'
    assert_not_in stderr 'cannot|repair'
    assert_left_nothing
    ctl history --json "$DATA"
    assert_json '[.. | .bytes_shared? // empty] == [24 * 1048576]'
    ctl check "$DATA"
    assert_status 0
    pass
    assert_json '.bytes_hashed == 0 and .dedupe_calls == 0'

    # A later copy is still matched, also if the one that was kept has gone.
    rm "$DATA/a"
    equal_files content 8M "$DATA/e"
    pass
    assert_stored "8 * MIB" "$DATA"
}

@test "a volume that has filled since the last pass is freed without reading its old files" {
    equal_files old 8M "$DATA"/old.{1,2}
    noise unique 32M >"$DATA/unique"
    pass
    equal_files old 8M "$DATA/old.3"
    equal_files new 4M "$DATA"/new.{1,2}
    fill
    pass
    assert_in stderr 'temporary'
    assert_stored "44 * MIB" "$DATA"
    assert_between .bytes_hashed "16 * MIB" "24 * MIB"
    assert_report_matches_df
    ctl check "$DATA"
    assert_status 0
}

@test "whole copies make the room that partly equal files need, and zeros become holes" {
    equal_files whole 12M "$DATA"/{a,b}
    { noise common 4M && noise one 4M; } >"$DATA/c"
    { noise common 4M && noise other 4M; } >"$DATA/d"
    zeros 16M >"$DATA/zeros"
    fill
    pass
    assert_stored "24 * MIB" "$DATA"
}

@test "files of zeros are freed, although there is no room for the hole to share them with" {
    zeros 12M >"$DATA/a"
    zeros 12M >"$DATA/b"
    fill
    pass
    assert_stored 0 "$DATA"
}

@test "exclude, the opt-out attribute and share-between hold on a full volume" {
    mkdir "$DATA"/{one,two}
    equal_files content 4M "$DATA"/one/{a,b,excluded,opted} "$DATA"/two/{a,b}
    setfattr -n user.dedupd -v off "$DATA/one/opted"
    fill
    pass --exclude excluded --share-between directory "$DATA"
    assert_stored "16 * MIB" "$DATA"
    assert_unshared "$DATA"/one/{excluded,opted}
    assert_stored "8 * MIB" "$DATA"/{one,two}/a
}

@test "a directory's opt-out holds although the temporary state has no room to walk as far" {
    mkdir -p "$DATA/many/opted"
    noise content 4M >"$DATA/many/opted/a"
    pass
    setfattr -n user.dedupd -v off "$DATA/many/opted"
    noise content 4M >"$DATA/copy"
    equal_files other 1M "$DATA"/{b,c}
    (cd "$DATA/many" && seq -f '%0200g' 4000 | xargs mkdir)
    temp_on_tmpfs 4M
    fill
    invoke run --memory 24M "$DATA"
    assert_in stderr 'too little room to compare all files'
    assert_stored MIB "$DATA"/{b,c}
    assert_unshared "$DATA/many/opted/a"
}

@test "a temporary pass leaves a file that was unshared" {
    equal_files old 4M "$DATA"/old.{1,2}
    pass
    ctl unshare "$DATA/old.2"
    assert_status 0
    equal_files new 4M "$DATA"/new.{1,2}
    fill
    pass
    assert_in stderr 'temporary'
    assert_unshared "$DATA/old.2"
}

@test "a TMPDIR that is on the volume, full or missing is passed over" {
    mkdir "$VOLUME/tmp"
    temp_on_tmpfs 64K
    for place in "$VOLUME/tmp" "$TMPDIR" "$WORK/missing"; do
        rm -f "$VOLUME/filler"
        equal_files "$place" 4M "$DATA/${place//\//_}".{1,2}
        fill
        TMPDIR=$place pass
        assert_in stderr 'temporary one in /var/tmp/'
    done
    assert_stored "12 * MIB" "$DATA"
}

# bats test_tags=slow
@test "where nothing can be freed it says how much is lacking, and that much is enough" {
    distinct_files unique 200 $((64 * KIB)) "$DATA"
    fill
    assert_pass_does_no_harm
    assert_status 1
    assert_in stderr 'too little free space for data: .* so free [0-9.]+ MiB more'
    assert_equal "$(grep -c cannot "$WORK/stderr")" 1
    assert_left_nothing
    free_what_is_lacking
    pass
    assert_not_in stderr temporary
}

@test "the temporary pass ends as soon as the state has room" {
    equal_files large 64M "$DATA"/large.{1,2}
    distinct_files unique 256 $((64 * KIB)) "$DATA"
    fill
    pass
    assert_stored "80 * MIB" "$DATA"
    # Small files come in a round of their own, and are read once.
    assert_between .bytes_hashed "144 * MIB" "(128 + 64 + 16) * MIB"
}

# bats test_tags=slow
@test "a temporary state on a tmpfs keeps within memory, however many files there are" {
    equal_files content 8M "$DATA"/{a,b,c}
    mkdir "$DATA/many"
    (cd "$DATA/many" && seq -f '%0200g' 20000 | xargs mkdir)
    temp_on_tmpfs 4M # twice its part of the memory, and less than the rows of all files
    fill
    invoke run --memory 24M "$DATA"
    assert_in stderr "temporary one in $TMPDIR"
    assert_in stderr 'too little room to compare all files'
    assert_not_in stderr 'cannot go on'
    assert_stored "8 * MIB" "$DATA"/{a,b,c}
}

# bats test_tags=slow
@test "a temporary state that cannot hold all hashes still finds the copies of a file" {
    remove_volume
    keep_disks_on tmpfs
    make_volume 800M
    for size in 65 66 67 68 69; do noise "$size" "${size}M" >"$DATA/$size"; done
    equal_files content 8M "$DATA"/{a,b,c}
    temp_on_tmpfs 4M
    fill
    invoke run --memory 24M "$DATA"
    assert_in stderr 'too little room to compare all files'
    assert_not_in stderr 'cannot go on'
    assert_status 0
    assert_stored "8 * MIB" "$DATA"/{a,b,c}
}

@test "what a killed temporary pass has left is removed by the next" {
    equal_files content 4M "$DATA"/{a,b}
    fill
    signal_at dedupe 1 KILL
    invoke run "$DATA"
    launch_with
    assert_status 137
    [[ $(ls "$TMPDIR") == dedupd-pass.* ]]
    pass
    assert_stored "4 * MIB" "$DATA"
    assert_left_nothing
}

@test "max-time stops a temporary pass, and another pass waits for it" {
    noise old 1M >"$DATA/old"
    pass
    equal_files content 16M "$DATA"/{a,b}
    fill
    "$DEDUPCTL" run --json --max-time 2s --max-read-rate 1M "$DATA" >"$WORK/first" 2>&1 3>&- &
    wait_until assert_in first temporary
    invoke run "$DATA"
    wait $!
    assert_in first '"complete": *false'
    assert_in stderr 'waiting for another pass'
    assert_status 0
    assert_stored "17 * MIB" "$DATA"
    assert_left_nothing
}

@test "hosts that share a volume run no temporary pass" {
    equal_files content 4M "$DATA"/{a,b}
    fill
    ctl run --host-id one "$DATA"
    assert_status 1
    assert_in stderr 'so free [0-9.]+ MiB more'
    assert_unshared "$DATA"
}

@test "the daemon frees a volume that fills with duplicates before they reach min-age" {
    serve 'min-age = 1h'
    hold_daemon
    equal_files young 8M "$DATA"/{a,b,c}
    sync -f "$VOLUME"
    fill_leaving 0
    release_daemon
    wait_stored "8 * MIB" "$DATA"
    wait_idle
    assert_logged 1 'sharing with a temporary'
    assert_logged 0 'cannot'
    volume_is '.bytes_saved > 15 * 1048576'
    assert_left_nothing
}

# bats test_tags=slow
@test "the daemon frees young duplicates that it had read before the volume filled" {
    serve 'min-age = 1h'
    equal_files young 8M "$DATA"/{a,b,c}
    sync -f "$VOLUME"
    wait_until assert_read "24 * MIB"
    assert_unshared "$DATA"
    fill_leaving 0
    wait_stored "8 * MIB" "$DATA"
}

# bats test_tags=slow
@test "outside the window the daemon shares nothing, even on a full volume" {
    equal_files content 4M "$DATA"/{a,b}
    backdate "$DATA"
    fill
    configure 'window = 01:00-05:00'
    start_daemon_at 00:00:00
    wait_until volume_is '.error | test("so free")'
    assert_unshared "$DATA"
    advance_clock 2
    wait_stored "4 * MIB" "$DATA"
}

# bats test_tags=slow
@test "a daemon that can free nothing tries once, and again when files have changed" {
    noise one 4M >"$DATA/a"
    noise other 4M >"$DATA/b"
    backdate "$DATA"
    fill
    configure
    start_daemon
    wait_until volume_is '.error | test("too little free space for data")'
    failed_at=$(json '.volumes[0].error_time')
    wait_until volume_is ".error_time > \"$failed_at\""
    assert_logged 1 'sharing with a temporary'

    hold_daemon
    rm "$VOLUME/filler"
    sync -f "$VOLUME"
    equal_files one 4M "$DATA"/{c,d}
    sync -f "$VOLUME"
    fill_leaving 0
    release_daemon
    wait_stored "8 * MIB" "$DATA"
}

# bats test_tags=slow
@test "the periodic scan of a full volume reads no file again" {
    noise one 4M >"$DATA/a"
    backdate "$DATA"
    fill
    configure 'scan-interval = 1s'
    start_daemon
    wait_until assert_logged 1 'no file has changed since the last attempt'
    volume_is '.error | test("so free")'
}
