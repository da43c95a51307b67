#!/usr/bin/env bats
# Handoffs between hosts on one volume, and adoption of the work of a host that has failed.
# bats file_tags=waits

load helpers/all
load helpers/hosts
load helpers/intervene

# Host "owner" has read a file, and is alive but makes no pass. Host "sender" then finds a copy.
post_handoff() {
    noise same 4M >"$DATA/theirs"
    claim_files_for owner
    noise same 4M >"$DATA/ours"
    LAYOUT=$(extents layout "$DATA/theirs")
    run_as sender --host-timeout 1h
    assert_json '.requests_posted == 1 and .bytes_hashed == 4194304'
}

@test "a match in another host's file is left to that host, which applies the handoff" {
    post_handoff
    assert_equal "$(extents layout "$DATA/theirs")" "$LAYOUT"
    assert_unshared "$DATA/theirs"
    assert_equal "$(extents reflinked "$DATA/ours")" $((4 * MIB))

    run_as owner
    assert_json '.requests_collected == 1 and .bytes_hashed == 0 and .bytes_shared == 4194304'
    assert_stored "4 * MIB" "$DATA"
    run_as owner
    assert_json '.requests_collected == 0 and .dedupe_calls == 0'
}

@test "reflinks of a file that is handed off follow it" {
    noise same 4M >"$DATA/theirs"
    cp --reflink "$DATA/theirs" "$DATA/reflink"
    claim_files_for owner
    noise same 4M >"$DATA/ours"
    run_as sender --host-timeout 1h
    run_as owner
    assert_json .complete
    assert_stored "4 * MIB" "$DATA"
}

@test "a handoff for a file that has changed since shares only what is still equal" {
    post_handoff
    noise other 1M | write_at "$DATA/theirs" 0
    run_as owner
    assert_json '.requests_collected == 1'
    assert_stored "5 * MIB" "$DATA"
}

@test "a slot that another host releases during a plan is not taken for a collision" {
    equal_files same 4M "$DATA"/{a,b}
    run_as first
    noise same 4M >"$DATA/c"
    intervene dedupe 1 "rm ${DATA@Q}/a ${DATA@Q}/b &&
        env -u LD_PRELOAD ${DEDUPCTL@Q} gc -q --host-id first --socket ${WORK@Q}/none ${DATA@Q}"
    invoke run --json --host-id second --socket "$WORK/none" "$DATA"
    assert_intervened
    assert_json '.bytes_shared == 0 and .skipped.changed > 0'
    launch_with
    noise same 4M >"$DATA/d"
    run_as second
    assert_stored "4 * MIB" "$DATA"
}

@test "a slot that a sweep releases leaves the index" {
    equal_files same 4M "$DATA"/{a,b}
    run_as first
    noise same 4M >"$DATA/c"
    dd if="$DATA/c" of="$DATA/a" conv=notrunc status=none
    dd if="$DATA/c" of="$DATA/b" conv=notrunc status=none
    ctl gc --json --host-id first --socket "$WORK/none" "$DATA"
    assert_json ".bytes_released == 4 * $MIB"
    ctl check --json "$DATA"
    assert_json .ok
    run_as first
    assert_stored "4 * MIB" "$DATA"
}

@test "a handoff that is not collected expires" {
    post_handoff
    sleep 1.1
    run_as sender --host-timeout 1h --request-expiry 1s
    assert_status 0
    run_as owner
    assert_json '.complete and .requests_collected == 0'
    ctl check "$DATA"
    assert_status 0
}

@test "a dead host's logs and files are adopted, and status lists the hosts" {
    configure_host dead "window = $(date -d '+12 hours' +%H:00-%H:30)"
    start_host dead
    await_idle dead
    equal_files logged 4M "$DATA/a" "$DATA/b"
    wait_until host_says dead 'host("dead") | .state == "this_host" and .pending_blocks == 2048'
    kill_host dead

    configure_host heir 'host-timeout = 1h'
    start_host heir
    await_idle heir
    wait_until host_says heir '(host("heir") | .state == "this_host") and (.hosts | length == 2) and
        (host("dead") | .state == "member" and .pending_blocks == 2048 and .last_seen != null)'
    invoke status --config "$WORK/heir.conf"
    assert_in stdout 'dead +member .* 2,?048'
    assert_unshared "$DATA"
    stop_hosts

    configure_host heir 'host-timeout = 2s'
    start_host heir
    wait_until assert_stored "4 * MIB" "$DATA"
    wait_until host_says heir 'host("dead") | .state == "adopted" and .pending_blocks == 0'
    assert_in heir.log 'host dead has been silent'
    assert "$(traced_bytes heir) <= 2 * 4 * KIB" # the first block of each file, for its signature
    noise logged 4M | tee "$DATA/c" >/dev/null
    wait_until assert_stored "4 * MIB" "$DATA"
}

@test "another hash or block-size is an error and no rebuild, until all hosts have it" {
    local option
    equal_files same 4M "$DATA/a" "$DATA/b"
    run_as one
    assert_json '.bytes_hashed == 8388608'
    for option in --hash=sha256 --block-size=16K; do
        run_as two "$option"
        assert_status 1
        assert_in stderr 'host one uses hash xxh3 and block-size 4.*set the same on all hosts'
        run_as one
        assert_json '.complete and .bytes_hashed == 0 and .repairs == 0'
    done

    run_as one --block-size=16K
    assert_json '.complete and .bytes_hashed > 0'
    run_as two --block-size=16K
    assert_json '.complete and .bytes_hashed == 0'
    invoke status --json "$DATA" --socket "$WORK/none.sock"
    assert_json '.volumes[0].block_size == 16384'
}

@test "two daemons with one host-id are reported, and still do their work" {
    local name
    for name in clone.1 clone.2; do
        configure_host "$name" 'host-timeout = 2s'
        start_host "$name"
    done
    for name in clone.1 clone.2; do
        wait_until host_says "$name" '.hosts[0].state == "duplicate_id" and
            (.error // "" | test("another machine uses"))'
        assert_in "$name.log" 'its own host-id'
    done
    equal_files same 4M "$DATA/a" "$DATA/b"
    wait_until assert_stored "4 * MIB" "$DATA"

    kill_host clone.2
    wait_until host_says clone.1 '.hosts[0].state == "this_host" and .error == null'
}
