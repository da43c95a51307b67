#!/usr/bin/env bats
# The benchmark's own measurements, on a tiny workload.
# bats file_tags=plain

load helpers/all

setup() {
    make_scratch
    keep_disks_on xfs # the race needs direct I/O, which the scratch directory may lack
    mkdir -p "$WORK/corpus/tiny"
    equal_files pair 8M "$WORK"/corpus/tiny/{a,b}
    noise other 4M >"$WORK/corpus/tiny/c"
}

# race ARGUMENT...: leaves the exit status in STATUS, the tables in $WORK/tables and the JSON in
# $WORK/stdout. Nothing may stay behind.
race() {
    export STATUS=0
    BUILD=$BUILD TMPDIR=$DISKS PYTHONDONTWRITEBYTECODE=1 "$BATS_TEST_DIRNAME/../bench/run" \
        --parts race --corpus "$WORK/corpus" --workloads tiny --fs "$FS" --runs 1 \
        --without peers,32M --json "$WORK/stdout" "$@" >"$WORK/tables" 3>&- || STATUS=$?
    cat "$WORK/tables"
    wait_until is_cleaned_up
}

# A loop device detaches itself some time after the unmount.
is_cleaned_up() {
    { ls -A "$DISKS" && losetup --list && findmnt --raw; } >"$WORK/left"
    assert_not_in left "^dedupd-bench|$DISKS/"
}

@test "the race reports what is freed and what is read" {
    race
    assert_status 0
    assert_json '[.runs[].name] == ["dedupctl", "cat"] and .failures == []'
    assert_json '.runs[0] | .reclaimable_mib == 8 and .freed_mib > 7 and .freed_mib <= 8'
    assert_json '.runs[0] | .files_changed == 0 and .state_mib > 0 and .state_mib < 1'
    assert_json '.runs[0].read_mib >= 16 and .runs[1].read_mib >= 20'
    assert_in tables '^\| tiny +\| \w+ +\| dedupctl +\| 8 +\| [78]'
}

@test "the race fails for a command that changes a file, and for one that fails" {
    local change='printf xy | dd of={}/c bs=1 seek=2000000 conv=notrunc'
    race --command "overwriter=touch -r {}/c {}/../time && $change && touch -r {}/../time {}/c" \
        --command broken=false
    assert_status 1
    assert_json '[.runs[:3][] | [.name, .status, .files_changed]] ==
        [["dedupctl", 0, 0], ["overwriter", 0, 1], ["broken", 1, 0]]'
    assert_in tables 'overwriter.*CHANGED FILES'
    assert_in tables 'broken.*FAILED'
}

# bats test_tags=slow
@test "aged guests on XFS are measured against their distinct data, and against the estimate" {
    race --parts aged --fs xfs --rounds 2
    assert_status 0
    assert_json '.runs[0] | .distinct_mib > 185 and .distinct_mib < 197'
    assert_json '.runs[0] | .freed_mib > 7 and .freed_mib <= 8.2 and .files_changed == 0'
    assert_in tables 'Aged XFS: worst waste.* met'
    assert_in tables 'estimate: error.* met'
}

# bats test_tags=slow
@test "the race with zstd counts bytes on disk" {
    mkdir "$WORK/corpus/vms"
    noise text 8M | od -An -v -tx1 | tee "$WORK/corpus/vms/a" >"$WORK/corpus/vms/b"
    race --parts compressed --fs btrfs --workloads vms
    assert_status 0
    assert_json '.runs[0] | .reclaimable_mib > 24 and .freed_mib > 7 and .freed_mib < 18'
}

# bats test_tags=slow
@test "the parts with snapshots measure each of their targets, and the streams" {
    mkdir -p "$WORK"/corpus/{vms,trees/{a,b}}
    equal_files image 8M "$WORK"/corpus/vms/{a,b}
    for name in {1..32}; do equal_files "$name" 64K "$WORK"/corpus/trees/{a,b}/"$name"; done
    race --parts snapshots --fs btrfs --workloads vms,trees --days 1 --snapshots 3
    assert_status 0
    assert_not_in tables '[Ss]napshot.*not measured'
    assert_json '[.runs[] | select(.section == "snapshots-held").freed_mib | . > 7 and . <= 8] ==
        [true, true]'
    assert_json '.runs[] | select(.section == "snapshots-received") | .freed_mib > 1'
    assert_json '[.runs[] | select(.workload == "vms, 1 days").saved_mib > 3] == [false, true]'
    assert_json '.runs[] | select(.section == "snapshots-send" and .workload == "vms" and
        .name == "none") | .full_stream_mib > 16 and .stream_mib > 6 and .stream_mib < 10.5'
}

# bats test_tags=slow
@test "the slow disk holds back readers and the filesystem's own threads" {
    mkdir "$WORK"/corpus/{unique,tenth}
    noise unique 30M >"$WORK/corpus/unique/a"
    equal_files pair 8M "$WORK"/corpus/tenth/{a,b}
    race --parts slow-disk --fs btrfs --workloads unique
    assert_status 0
    assert_json '[.runs[] | select(.section == "slow-disk-limits").per_second <= 150] == [true, true]'
    assert_json '.runs[] | select(.workload == "unique" and .name == "cat").seconds >= 0.2'
    assert_json '.runs[] | select(.workload == "unique" and .name == "dedupctl").read_mib < 1'
    assert_json '.runs[] | select(.workload == "tenth" and .name == "dedupctl").freed_mib > 7'
}

# bats test_tags=slow
@test "fio is compared in pairs of periods, beside an idle and a working daemon" {
    cp -r "$WORK"/corpus/{tiny,trees}
    race --parts fio --fs xfs --fio-seconds 1 --fio-mib 64
    assert_status 0
    assert_json '[.runs[] | select(.pairs >= 2 and .percent > 0).name] | sort ==
        ["idle", "idle", "working", "working"]'
}
