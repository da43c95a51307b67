#!/usr/bin/env bats
# Passes whose time is up as they start, so that each does the least that a pass can do.
# shellcheck disable=SC2016 # windows_until evaluates its condition

load helpers/all
load helpers/intervene
load helpers/windows

assert_sound() {
    ctl check "$DATA"
    assert_status 0
}

is_verified() {
    [[ -e $STATE/seal && ! -e $STATE/verification ]]
}

@test "windows of no length find, read, share and release" {
    mkdir "$DATA/sub"
    equal_files content 1M "$DATA"/{a,b,sub/c}
    windows_until 40 'is_stored MIB "$DATA"' timer 1
    assert "READ == 3 * MIB"
    rm "$DATA"/{a,b,sub/c}
    windows_until 60 '(($(json .bytes_released) == MIB))' timer 1
    assert_sound
}

@test "windows of no length verify the state" {
    distinct_files content 6 "$MIB" "$DATA"
    equal_files content 6M "$DATA"/{a,b}
    pass
    rm "$STATE/seal"
    windows_until 30 is_verified timer 1
    assert "WINDOWS >= 3"
    pass
    assert_empty stderr
    assert_json '.files_read == 0'
}

@test "a verification in windows finds damage, also in what it had passed" {
    equal_files content 6M "$DATA"/{a,b}
    pass
    # A resumed phase gets twice the time of its first step, which may be enough to finish.
    for _ in {1..10}; do
        rm -f "$STATE/seal"
        window timer 1
        window timer 1
        [[ ! -e $STATE/verification ]] || break
    done
    [[ -e $STATE/verification ]]
    python3 -c 'import sqlite3, sys
with sqlite3.connect(sys.argv[1]) as catalog:
    catalog.execute("DELETE FROM lists WHERE slice = (SELECT min(slice) FROM lists)")' \
        "$STATE/catalog.db"
    signal_at timer 1 ALRM
    for _ in {1..20}; do
        invoke run --json --max-time 1h "$DATA"
        (($(json .repairs) == 0)) || break
    done
    assert_in stderr 'does not agree with the block lists'
    launch_with
    pass
    assert_sound
}

# bats test_tags=slow
@test "a large file is logged again for a new index, each block once" {
    noise content 32M >"$DATA/large"
    pass
    rm "$STATE"/index/*.run
    ctl check --repair "$DATA"
    local logged=0
    for _ in {1..16}; do
        window timer 1
        assert_between .blocks_logged 0 4096
        logged=$((logged + $(json .blocks_logged)))
    done
    pass
    assert "logged >= 4096 && logged + $(json .blocks_logged) == 8192"
    assert_sound
}

# bats test_tags=slow
@test "a stopped batch with extended matches goes on with its plan" {
    noise filler 300M >"$DATA/filler"
    distinct_files content 8 "$MIB" "$DATA/one"
    pass
    distinct_files content 8 "$MIB" "$DATA/other"
    window dedupe 3 --max-read-rate 100G "$DATA"
    assert_json '.complete == false and .blocks_extended == 2048'
    local shared
    shared=$(json .bytes_shared)
    window dedupe 2 --max-read-rate 100G "$DATA"
    assert_json '.complete == false and .bytes_shared > 0 and .index_bytes_read == 0'
    shared=$((shared + $(json .bytes_shared)))
    pass
    assert "shared + $(json .bytes_shared) == 8 * MIB"
    assert_stored "8 * MIB" "$DATA"/{one,other}
    assert_absent "$STATE"/logs/*.batch*
    assert_sound
}

@test "what a stopped batch has shared is shared again if it is restored before the batch ends" {
    local file
    distinct_files content 8 "$MIB" "$DATA/one"
    distinct_files content 8 "$MIB" "$DATA/other"
    window dedupe 5 --max-read-rate 100G "$DATA"
    assert_json '.complete == false and .bytes_shared >= 4 * 1048576'
    for file in "$DATA"/{one,other}/*; do dd if="$file" of="$file" bs=1M conv=notrunc status=none; done
    pass
    assert_stored "8 * MIB" "$DATA"
}

@test "a batch is merged again if what its stop has saved is lost" {
    distinct_files content 8 "$MIB" "$DATA/one"
    distinct_files content 8 "$MIB" "$DATA/other"
    window dedupe 3 --max-read-rate 100G "$DATA"
    window dedupe 2 --max-read-rate 100G "$DATA"
    truncate --size 100 "$STATE"/logs/*.batch.0
    pass
    assert_json '.repairs == 0 and .bytes_hashed == 0'
    assert_stored "8 * MIB" "$DATA"
}

@test "windows of no length choose the common set" {
    mkdir "$DATA"/{x,y,z}
    equal_files popular 256K "$DATA"/{x,y,z}/popular
    equal_files rare 256K "$DATA"/{x,y}/rare
    chown -R 1000 "$DATA/x"
    chown -R 1001 "$DATA/y"
    local options=(--share-between common --common-set 50% "$DATA")
    export SUSPENDED=0
    windows_until 80 'compgen -G "$STATE/ranking-*" >/dev/null && ((++SUSPENDED))
        is_stored "256 * KIB" "$DATA"/?/popular' timer 1 "${options[@]}"
    assert "SUSPENDED > 0"
    pass "${options[@]}"
    assert_unshared "$DATA"/{x,y}/rare
    assert_absent "$STATE"/ranking-*
    assert_sound
}
