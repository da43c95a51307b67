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

@test "a seed always gives the same history, which can be read back; a bad history is refused" {
    lifetime --print --fs btrfs --seeds 4
    assert_in stdout '^volume btrfs compress-force=zstd:1$'
    cp "$WORK/stdout" "$WORK/history"
    lifetime --print --fs btrfs --seeds 4
    cmp "$WORK/stdout" "$WORK/history"
    lifetime --print --replay "$WORK/history"
    cmp "$WORK/stdout" "$WORK/history"

    history 'copy file=0'
    lifetime --replay "$WORK/history"
    assert_status 1
    assert_in stderr 'history: copy takes file, to$'
}
