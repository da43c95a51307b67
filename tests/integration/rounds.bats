#!/usr/bin/env bats
# A pass over more data than the page cache holds. Its rounds are of 160 MiB.

load helpers/all
load helpers/namespaces

setup() {
    make_scratch
    make_volume 2G
    wrap_in_cgroup slice/unit/memory.max $((640 * MIB))
}

cached() {
    fincore --bytes --noheadings --output RES "$@" | awk '{ sum += $1 } END { print sum }'
}

# cold_pass OPTION...: sets READ to the bytes that the device has read for it.
cold_pass() {
    remount
    local before
    before=$(device_reads)
    DEDUPCTL=$WORK/wrapped invoke run --json "$@" "$DATA"
    assert_status 0
    READ=$(($(device_reads) - before))
}

@test "similar files of one directory are read in one round, and so only once" {
    for i in 0 1 2; do
        mkdir "$DATA/$i"
        noise "$i" $((72 + i))M >"$DATA/$i/larger"
        head -c $((64 + i))M "$DATA/$i/larger" >"$DATA/$i/smaller"
    done
    cold_pass
    assert_json ".bytes_shared == 195 * $MIB"
    assert "$READ < (219 + 195 + 32) * MIB"
}

@test "slots that every round compares with stay cached until the last" {
    for i in {1..10}; do
        { noise common 64M && noise "$i" 16M; } >"$DATA/$i"
    done
    cold_pass
    assert_json ".bytes_shared == 9 * 64 * $MIB"
    assert "$READ < (800 + 64 + 48) * MIB"
    assert "$(cached "$STATE/arena") == 0"
}

@test "small files are dropped from the page cache too" {
    noise small 200M | split --bytes 256K --numeric-suffixes --suffix-length 3 - "$DATA/"
    cold_pass --hash xxh3
    assert_json ".bytes_read == 200 * $MIB"
    assert "$(cached "$DATA"/*) == 0"
}

@test "a sibling that cannot be opened is counted once" {
    mkdir "$DATA"/{one,two}
    noise a 70M >"$DATA/one/a"
    noise b 68M >"$DATA/two/b"
    noise c 66M >"$DATA/one/c"
    chown 1000 "$DATA/one/c"
    chmod 0 "$DATA/one/c"
    echo "exec setpriv --bounding-set -dac_override,-dac_read_search ${WORK@Q}/wrapped \"\$@\"" >"$WORK/weak"
    sed -i '1i#!/bin/sh' "$WORK/weak"
    chmod +x "$WORK/weak"
    DEDUPCTL=$WORK/weak invoke run --json "$DATA"
    assert_json '.files_read == 2 and .skipped.unreadable == 1'
}

@test "the next round is read while this one is shared, and is dropped after its own" {
    equal_files pair 96M "$DATA"/{a,b}
    noise next 80M >"$DATA/c"
    noise last 70M >"$DATA/d"
    INTERVENE_CALL=dedupe INTERVENE_AT=1 INTERVENE_COMMAND="for _ in \$(seq $((10 * ${WAIT_SECONDS:-300}))); do
            [ \$(fincore --bytes --noheadings --output RES ${DATA@Q}/c) -ge $((64 * MIB)) ] &&
                exec touch ${WORK@Q}/was-read
            sleep 0.1
        done" cold_pass --hash xxh3
    [[ -e $WORK/was-read ]]
    assert "$READ < (342 + 32) * MIB"
    assert "$(cached "$DATA"/*) == 0"
}

@test "a reflinked copy is not read ahead" {
    equal_files pair 96M "$DATA"/{a,b}
    noise other 90M >"$DATA/c"
    sync -f "$DATA"
    xfs_io -f -c "reflink $DATA/a 0 0 94m" "$DATA/clone" >/dev/null
    cold_pass --hash xxh3
    assert "$READ < (282 + 32) * MIB"
}

@test "the pages of a sparse file are dropped, however far apart its data lies" {
    for i in 0 1 2 3; do
        noise "$i" 48M | dd of="$DATA/image" bs=1M seek=$((i * 1024)) iflag=fullblock conv=notrunc status=none
    done
    cold_pass --hash xxh3
    assert_json ".bytes_read == 192 * $MIB"
    assert "$(cached "$DATA/image") == 0"
}
