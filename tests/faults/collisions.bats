#!/usr/bin/env bats
# With a hash of a few bits, nearly every match is false.

load helper

collide_in_bits() {
    # A process is charged with the reads of the children that it has waited for.
    # shellcheck disable=SC2016 # for the inner shell
    launch_with env FAULT_HASH_BITS="$1" sh -c '"$@" && cat "/proc/$$/io" >"$0"' "$WORK/io"
    export DEDUPCTL=$FAULTY
}

# Prints the last command's count of bytes that it read (rchar) or wrote (wchar).
io_count() {
    awk -v key="$1:" '$1 == key { print $2 }' "$WORK/io"
}

@test "no byte changes, true copies are found, and the next pass does not try again" {
    for bits in 1 4 10; do
        rm -rf "$STATE" "${DATA:?}"/*
        distinct_files "$bits" 4 $((512 * KIB)) "$DATA"
        equal_files equal 512K "$DATA"/{a,b}
        collide_in_bits "$bits"
        pass
        assert_json '.dedupe_calls > 100'
        assert_stored "5 * 512 * KIB" "$DATA"
        pass
        assert_json '.bytes_hashed == 0 and .dedupe_calls == 0'
        ctl check "$DATA"
        assert_status 0
    done
}

@test "four times the data takes four times the work" {
    local calls=() read=() written=() files
    collide_in_bits 4
    for files in 5 17; do # the first has the kept copies
        rm -rf "$STATE" "${DATA:?}"/*
        distinct_files content "$files" "$MIB" "$DATA"
        pass
        calls+=("$(json .dedupe_calls)") read+=("$(io_count rchar)") written+=("$(io_count wchar)")
    done
    assert "${calls[0]} > 500 && ${calls[1]} <= 5 * ${calls[0]}"
    assert "${read[1]} <= 5 * ${read[0]} && ${written[1]} <= 5 * ${written[0]}"
}

@test "an import and a pull write what was wrongly cloned" {
    collide_in_bits 4
    distinct_files known 2 "$MIB" "$DATA"
    pass
    noise new 1M >"$WORK/new"
    invoke import "$WORK/new" "$DATA/imported"
    assert_status 0
    cmp "$WORK/new" "$DATA/imported"
    invoke image push "$WORK/new" "$WORK/store" new
    invoke image pull "$WORK/store" new "$DATA/pulled"
    assert_status 0
    cmp "$WORK/new" "$DATA/pulled"
    pass
}
