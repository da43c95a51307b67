#!/usr/bin/env bats
# dedupctl estimate.
# bats file_tags=long

load helpers/all
load helpers/estimate
load helpers/intervene

@test "an estimate predicts the first pass, and those after copies are added and deleted" {
    { noise common 24M && noise one 16M; } >"$DATA/a"
    { noise other 8M && noise common 24M && zeros 8M; } >"$DATA/b"
    { noise common 1M && noise mostly 31M; } >"$DATA/c"
    predict "31 * MIB"

    estimate
    assert_json '.bytes_hashed == 0 and .bytes_reclaimable == 0'
    assert_between .bytes_already_shared "24 * MIB" "25 * MIB"

    equal_files later 16M "$DATA"/{d,e}
    noise one 16M >"$DATA/f"
    predict "31 * MIB"
    rm "$DATA"/{d,e}
    predict "15 * MIB"
}

@test "an estimate discounts reflinks, and honours the options" {
    equal_files content 16M "$DATA"/{1-plain,2-linked,4-linked,skipped.tmp}
    cp --reflink=always "$DATA/2-linked" "$DATA/3-link"
    cp --reflink=always "$DATA/4-linked" "$DATA/5-link"
    for number in {1..64}; do noise "own $number" 8K && noise "short $number" 56K; done >"$DATA/x"
    for number in {1..64}; do noise "not $number" 8K && noise "short $number" 56K; done >"$DATA/y"
    estimate --exclude '*.tmp' "$DATA"
    assert_json ".bytes_already_shared == 32 * $MIB"
    predict "31 * MIB" --exclude '*.tmp' --min-run 64K
    assert "FREED < 33 * MIB"
}

@test "an estimate shows what each mode of share-between would free" {
    mkdir "$DATA"/{x,y}
    equal_files content 8M "$DATA"/x/{1,2} "$DATA"/y/{1,2,3}
    { noise own 4M && noise own 4M; } >"$DATA/x/twice"
    chown 1000 "$DATA/x/1"
    chown 1001 "$DATA/y/1"
    estimate --common-set 100% "$DATA"
    assert_json "[.modes[] | {(.share_between): (.bytes_reclaimable / $MIB | round)}] | add ==
        {all: 36, owner: 20, directory: 28, file: 4, common: 36}"
    assert_json ".modes[1].bytes_forgone == 16 * $MIB"
    predict "19 * MIB" --share-between owner
}

# bats test_tags=slow
@test "a sample is within its stated error, and refuses a min-run that it cannot estimate" {
    { noise common 64M && noise one 32M; } >"$DATA/a"
    { noise other 32M && noise common 64M; } >"$DATA/b"
    estimate --sample "$DATA"
    assert_between .error_bytes "4 * MIB" "7 * MIB"
    error=$(json .error_bytes)
    pass
    # Five standard deviations.
    assert "(ESTIMATE - FREED) ** 2 <= (5 * $error / 2) ** 2"
    ctl estimate --sample --min-run 64K "$DATA"
    assert_status 2
}

@test "on ext4 an estimate tells what a move to btrfs or XFS would free" {
    key=.bytes_reclaimable
    [[ $FS == xfs ]] || key=.bytes_reclaimable_on_btrfs
    FS=ext4 make_volume 256M
    { noise common 24M && noise one 8M; } >"$DATA/a"
    { noise other 8M && noise common 24M; } >"$DATA/b"
    { noise little 4M && noise mostly 36M; } >"$DATA/c"
    { noise little 4M && noise nearly 36M; } >"$DATA/d"
    truncate -s 1G "$DATA/b"
    MOUNT_OPTIONS=ro estimate
    assert_json '.needs_move and .bytes_reclaimable > .bytes_reclaimable_on_btrfs'
    ESTIMATE=$(json "$key")
    export ESTIMATE
    old=$DATA
    make_volume
    cp "$old"/* "$DATA"
    pass
    assert_estimate_was_right
}

@test "temporary files never go onto the volume, and a bad TMPDIR is named" {
    equal_files content 4M "$DATA"/{a,b}
    before=$(inventory)
    TMPDIR=$DATA ctl estimate "$DATA"
    assert_in stdout 'Would free, net:? +3\.[89] MiB'
    assert_equal "$(inventory)" "$before"
    TMPDIR=$WORK/missing ctl estimate "$DATA"
    assert_status 1
    assert_in stderr 'TMPDIR .*missing: No such file'
}

@test "an estimate covers what a stopped pass has left, and what came after" {
    for number in 1 2 3 4; do equal_files "$number" 8M "$DATA/$number"-{a,b}; done
    signal_at dedupe 4 TERM
    invoke run --json "$DATA"
    assert_json '.complete == false and .bytes_shared > 0'
    launch_with
    left=$((32 * MIB - $(json .bytes_shared)))
    assert "left > 0"
    equal_files later 24M "$DATA"/{c,d}
    predict "$left + 23 * MIB"
}
