#!/usr/bin/env bats
# FIEMAP fails once in a pass, at each of its calls in turn.

load helpers/all

setup() {
    make_scratch
    keep_disks_on tmpfs
    make_volume 320M
}

used_now() {
    sync -f "$VOLUME"
    echo $(($(stat -f -c '(%b - %f) * %S' "$VOLUME")))
}

# fail_fiemap N ARGUMENT...: returns 1 if dedupctl made fewer calls.
fail_fiemap() {
    rm -f "$WORK/failed"
    launch_with env LD_PRELOAD="$FIXTURES/preload_fiemap_error.so" FAIL_FIEMAP_AT="$1" \
        FAIL_FIEMAP_NOTE="$WORK/failed"
    invoke "${@:2}"
    launch_with
    [[ -e $WORK/failed ]]
}

# An overwrite cuts the extent of one copy into pieces. Of 2.5 MiB, 1 MiB and 4 KiB are distinct.
make_files() {
    mkdir "$1"
    equal_files "$1" 1M "$1/a" "$1/b"
    noise "$1" 512K >"$1/c"
    sync -f "$1"
    noise "own $1" 4K | write_at "$1/b" $((256 * KIB))
    backdate "$1"
}

@test "a failed FIEMAP is reported, and the next pass frees all that there is" {
    for ((n = 1; ; n++)); do
        make_files "$DATA/$n"
        before=$(used_now)
        sums=$(cksum "$DATA/$n"/*)
        fail_fiemap "$n" run --json "$DATA/$n" || break
        assert_in stderr 'Input/output error'
        if grep -q "^$DATA/" "$WORK/failed"; then
            assert_status 0
            assert_json '.complete'
            # XFS also asks FIEMAP where a file's blocks lie after they have been shared.
            (($(json '.skipped.unreadable // 0'))) || assert_stored "MIB + 4 * KIB" "$DATA/$n"
        fi
        assert "$(used_now) <= $before + 512 * KIB"
        invoke run --json "$DATA/$n"
        assert_status 0
        assert_empty stderr
        assert_stored "MIB + 4 * KIB" "$DATA/$n"
        assert_equal "$(cksum "$DATA/$n"/*)" "$sums"
        ctl check "$DATA"
        assert_status 0
        # On XFS each pass asks about every partly shared file, which would shift the calls.
        rm -r "${DATA:?}/$n" "$STATE"
    done
    assert "$n > 6"
}

@test "a failed FIEMAP of the arena releases no slot and rebuilds nothing" {
    make_files "$DATA/files"
    pass
    slots=$(extents distinct "$STATE/arena")
    for command in gc 'check --repair'; do
        read -ra words <<<"$command"
        for ((n = 1; ; n++)); do
            fail_fiemap "$n" "${words[@]}" "$DATA" || break
            assert_in stderr 'Input/output error'
            assert_equal "$(extents distinct "$STATE/arena")" "$slots"
        done
        assert "$n > 1"
    done
    pass
    assert_json '.bytes_hashed == 0 and .dedupe_calls == 0'
}
