#!/usr/bin/env bats
# The lifetime test's own checks and its shrinker, on tiny histories and faulty programs.
# bats file_tags=plain,slow

load helpers/all

setup() {
    make_scratch
    history 'create file=0 blocks=1024 run=1024 common=0 stream=100' 'copy file=0 to=1'
}

history() {
    printf '%s\n' "volume $FS" "$@" >"$WORK/history"
}

# snapshot_history SETTING STEP...: the steps follow the making of two equal files.
snapshot_history() {
    FS=btrfs history "snapshots $1" 'create file=0 blocks=1024 run=1024 common=0 stream=100' \
        'copy file=0 to=1' "${@:2}"
}

lifetime() {
    export STATUS=0
    BUILD=$BUILD TMPDIR=$WORK "$BATS_TEST_DIRNAME/../lifetime/run" "$@" >"$WORK/stdout" \
        2>"$WORK/stderr" 3>&- || STATUS=$?
    cat "$WORK/stdout" "$WORK/stderr"
}

# replay_with SCRIPT [OPTION...]: bash runs the script before each dedupctl, with $data set.
replay_with() {
    printf '%s\n' '#!/usr/bin/env bash' "data=\${*: -1}" "$1" "exec '$DEDUPCTL' \"\$@\"" \
        >"$WORK/faulty"
    chmod +x "$WORK/faulty"
    lifetime --replay "$WORK/history" --dedupctl "$WORK/faulty" --shrink no "${@:2}"
}

# assert_caught KIND SCRIPT
assert_caught() {
    replay_with "$2"
    assert_status 1
    assert_in stdout "^0 passed, 1 failed, $1 1\$"
}

# shellcheck disable=SC2016 # the scripts expand their own variables
@test "a pass that changes a byte or a mode, fails, or damages its state is caught" {
    assert_caught changed 'file=$data/live/folder1/file1; touch -r "$file" "$TMPDIR/time"
        printf X | dd of="$file" bs=1 seek=3000000 conv=notrunc; touch -r "$TMPDIR/time" "$file"'
    assert_in stdout 'file1 has other bytes'
    assert_caught changed 'chmod 400 "$data/live/folder0/file0"'
    assert_caught failed 'exit 1'
    assert_caught check '[[ $1 != check ]] || truncate -s 5000 "$data/../.dedupd/catalog.db"'
}

# shellcheck disable=SC2016
@test "a program that frees nothing, or that reads everything in each pass, is caught" {
    replay_with ''
    assert_status 0
    assert_in stdout '^ok .* distinct 4.0$'
    assert_caught fresh '[[ $1 != run ]] || set -- run --exclude "file*" "${@:2}"'
    assert_caught restless '[[ $1 != run ]] || rm -rf "$data/../.dedupd"'
}

# shellcheck disable=SC2016
@test "wasted space is caught, and its history is shrunk to the steps that cause it" {
    local needed=('create file=0 blocks=1024 run=16 common=0 stream=100' dedupe 'copy file=0 to=1')
    history sync "${needed[@]:0:2}" 'rename file=5 to=6' "${needed[2]}" remount
    replay_with '[[ $1 != run || ! -e $data/../.dedupd ]] || set -- run --exclude file1 "${@:2}"' \
        --shrink yes
    assert_status 1
    assert_in stdout '^# .* shrunk. space: '
    history "${needed[@]}"
    sed -n '/^volume/,/^$/ { /./ p }' "$WORK/stdout" | diff - "$WORK/history"
}

# shellcheck disable=SC2016
@test "a pass that changes a snapshot's file, its read-only flag or its received UUID is caught" {
    snapshot_history share 'snapshot number=1 inside=0 writable=1' \
        'receive number=2 inside=1 incremental=0' dedupe
    assert_caught changed 'file=$data/../snapshots/1/live/folder1/file1
        touch -r "$file" "$TMPDIR/time"; printf X | dd of="$file" conv=notrunc
        touch -r "$TMPDIR/time" "$file"'
    assert_in stdout 'snapshots/1/live/folder1/file1 has other bytes'
    assert_caught identity 'btrfs property set -f "$data/.snapshots/2" ro false
        btrfs property set "$data/.snapshots/2" ro true'
    assert_in stdout 'Received UUID was [0-9a-f]{8}-.*, is -$'
    snapshot_history share 'snapshot number=1 inside=0 writable=0' dedupe
    assert_caught identity 'btrfs property set "$data/../snapshots/1" ro false'
    assert_in stdout 'Flags was readonly, is -$'
}

# shellcheck disable=SC2016
@test "sharing in a read-only snapshot is caught under keep, and allowed under share" {
    local script='live=$data/../snapshots/1/live; [[ ! -e $live ]] ||
        xfs_io -r -c "dedupe -q $live/folder0/file0 0 0 4096" "$live/folder1/file1"'
    snapshot_history keep 'snapshot number=1 inside=0 writable=0' dedupe
    assert_caught moved "$script"
    snapshot_history share 'snapshot number=1 inside=0 writable=0' dedupe
    replay_with "$script"
    assert_status 0
}

# spend MIB: a script that takes so much space for as long as snapshot 1 exists.
spend() {
    echo "[[ ! -e \$data/../snapshots/1 ]] || fallocate -l $1M \"\$data/../outside/spent\""
}

@test "spending more than a tenth of the free space is caught, and spending less is not" {
    local held=('back_up file=0' 'snapshot number=1 inside=0 writable=0')
    snapshot_history keep "${held[@]}" dedupe
    assert_caught overspent "$(spend 120)"
    replay_with "$(spend 60)"
    assert_status 0
    snapshot_history keep "${held[@]}" 'fill spare=16384' dedupe
    assert_caught overspent "$(spend 12)"
    replay_with "$(spend 5)"
    assert_status 0
}

# shellcheck disable=SC2016
@test "a history with snapshots is shrunk, and a rollback and a receive bring their files" {
    local needed=('receive number=2 inside=0 incremental=1' 'delete file=1'
        'roll_back number=2 aside=3' dedupe)
    snapshot_history keep 'snapshot number=1 inside=1 writable=0' "${needed[@]}"
    replay_with '[[ ! -e $data/../snapshots/3 || -e $data/../snapshots/3/live/folder1/file1 ]] ||
        chmod 400 "$data/live/folder1/file1"' --shrink yes
    assert_status 1
    assert_in stdout '^# .* shrunk. changed: '
    snapshot_history keep "${needed[@]}"
    sed -n '/^volume/,/^$/ { /./ p }' "$WORK/stdout" | diff - "$WORK/history"
}

@test "a seed always gives the same history, which can be read back; a bad history is refused" {
    lifetime --print --fs btrfs --seeds 4
    assert_in stdout '^volume btrfs compress-force=zstd:1$'
    assert_in stdout '^snapshots keep$'
    cp "$WORK/stdout" "$WORK/history"
    lifetime --print --fs btrfs --seeds 4
    cmp "$WORK/stdout" "$WORK/history"
    lifetime --print --replay "$WORK/history"
    cmp "$WORK/stdout" "$WORK/history"

    history 'copy file=0'
    lifetime --replay "$WORK/history"
    assert_status 1
    assert_in stderr 'history: copy takes file, to$'
    history 'expire keep=1'
    lifetime --replay "$WORK/history"
    assert_status 1
    assert_in stderr 'history: snapshots need btrfs'
}
