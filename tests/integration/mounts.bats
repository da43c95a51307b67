#!/usr/bin/env bats
# One volume for each filesystem, through any number of mounts.

load helpers/all
load helpers/images
load helpers/daemon
load helpers/mounts

setup() {
    make_scratch
    make_volume
    make_parts
}

@test "equal files on two mounts become one copy, with one state at the top" {
    equal_files content 8M "$SYSTEM/a" "$HOMES/b"
    equal_files content 8M "$DATA/unnamed"
    hide_top
    before=$(used_now "$SYSTEM")
    ctl run --json "$SYSTEM" "$HOMES"
    assert_json '.complete and .files_scanned == 2 and .skipped == {}'
    assert "$before - $(used_now "$SYSTEM") > 7 * MIB"
    succeed status "$HOMES"
    assert_json ".volumes[0] | .path == \"$HOMES\" and .state_path == \"${DEVICE}[/.dedupd]\" and
        .bytes_saved > 7 * $MIB"
    show_top
    assert_states "$VOLUME"
    assert_unshared "$DATA"
    succeed status "$HOMES"
    assert_json ".volumes[0].state_path == \"$STATE\""
    succeed run "$VOLUME/@" "$VOLUME/@home"
    assert_json '.files_scanned == 2 and .bytes_hashed == 0'
}

@test "a pass over one mount uses the files of another as sources, even unmounted" {
    equal_files content 4M "$SYSTEM/a" "$HOMES/b"
    hide_top
    succeed run "$SYSTEM"
    umount "$SYSTEM"
    succeed run "$HOMES"
    noise content 4M >"$WORK/source"
    succeed import "$WORK/source" "$HOMES/imported"
    show_top
    assert_stored 4*MIB "$VOLUME/@" "$HOMES"
}

@test "patterns, domains and messages go by the paths of the mounts" {
    mkdir "$SYSTEM"/{skip,vms} "$HOMES/vms"
    equal_files content 1M "$SYSTEM"/{skip/a,vms/{a,b}} "$HOMES"/vms/{a,b}
    hide_top
    succeed run --verbose --exclude /skip --share-between directory "$SYSTEM" "$HOMES"
    assert_in stderr " $SYSTEM/skip: skipped"
    assert_unshared "$SYSTEM/skip"
    assert_stored MIB "$SYSTEM/vms"
    assert_stored 2*MIB "$SYSTEM/vms" "$HOMES/vms"
    succeed analyze "$SYSTEM" "$HOMES"
    assert_in stdout "$HOMES/vms/"
    assert_not_in stdout @
}

@test "what a mount hides is left alone, on each of the mounts" {
    mkdir "$SYSTEM/covered" "$HOMES/covered"
    equal_files content 1M {"$SYSTEM","$HOMES"}/{a,covered/hidden}
    for directory in "$SYSTEM" "$HOMES"; do
        mount --make-private "$directory"
        mount -t tmpfs cover "$directory/covered"
    done
    succeed run "$SYSTEM" "$HOMES"
    assert_json '.files_scanned == 2 and .skipped == {"other_mount": 2}'
    assert_stored MIB "$SYSTEM/a" "$HOMES/a"
    assert_unshared "$VOLUME"/@{,home}/covered
}

@test "a part that is mounted on its own directory is entered only where it is named" {
    make_part @/srv
    mkdir "$SYSTEM"/srv/{named,other}
    mount --make-private "$SYSTEM"
    mount --bind "$SYSTEM/srv" "$SYSTEM/srv"
    equal_files content 1M "$SYSTEM"/srv/{named,other}/a
    succeed run "$SYSTEM" "$SYSTEM/srv/named"
    assert_json '.files_scanned == 1 and .files_read == 1'
    noise content 1M >"$SYSTEM/a"
    succeed run "$SYSTEM"
    assert_json '.files_scanned == 1 and .skipped == {"other_mount": 1}'
    assert_stored MIB "$SYSTEM/a" "$SYSTEM/srv/named"
    assert_unshared "$SYSTEM/srv/other"
    succeed run "$SYSTEM/srv/named"
    assert_json '.files_scanned == 1 and .bytes_hashed == 0'
}

@test "a read-only mount is refused, and does not hold up the others" {
    equal_files content 1M "$HOMES"/{a,b}
    mount -o remount,bind,ro "$SYSTEM"
    refused 'read-only' run "$HOMES" "$SYSTEM"
    succeed run "$HOMES"
    assert_stored MIB "$HOMES"
}

@test "where the top is out of reach, each mount has its own state" {
    equal_files content 1M "$SYSTEM"/{a,b} "$HOMES"/{a,b}
    confined succeed run "$SYSTEM" "$HOMES"
    assert_stored 2*MIB {"$SYSTEM","$HOMES"}/{a,b}
    assert_states "$VOLUME/@" "$VOLUME/@home"
}

@test "a state that --state or --host-id has made stays at its mount" {
    equal_files content 1M "$SYSTEM"/{a,b} "$HOMES"/{a,b}
    succeed run --state "$SYSTEM/.dedupd" "$SYSTEM"
    succeed run --host-id one "$HOMES"
    succeed run "$VOLUME"
    assert_states "$VOLUME" "$VOLUME/@" "$VOLUME/@home"
    succeed status "$SYSTEM"
    assert_json ".volumes[0].state_path == \"$SYSTEM/.dedupd\""
}

@test "one volume of the daemon has paths on several mounts, and answers for any of them" {
    equal_files content 4M "$SYSTEM/a" "$HOMES/b"
    backdate "$SYSTEM" "$HOMES"
    hide_top
    write_config '[volume test]' "path = $SYSTEM" "path = $HOMES"
    start_daemon
    wait_until assert_stored 4*MIB "$SYSTEM" "$HOMES"
    noise content 4M >"$HOMES/c"
    wait_until assert_stored 4*MIB "$SYSTEM" "$HOMES"
    wait_idle
    volume_is ".state_path == \"${DEVICE}[/.dedupd]\" and .state_bytes > 0 and .error == null"
    show_top
    ask run --verbose "$HOMES"
    assert_in stderr 'the daemon has run the pass'
    ask status --json "$HOMES"
    assert_json '.volumes[0].name == "test" and .volumes[0].state != "not_served"'
}

@test "an idmapped mount is served if the filesystem has a plain mount, and is else named" {
    equal_files content 1M "$HOMES"/{a,b}
    mkdir "$MOUNTS/mapped"
    "$TOOLS/mount-idmapped" "$HOMES" "$MOUNTS/mapped"
    umount "$HOMES"
    hide_top
    succeed run "$MOUNTS/mapped"
    assert_stored MIB "$MOUNTS/mapped"
    umount "$SYSTEM"
    refused 'idmapped mount' run "$MOUNTS/mapped"
    refused 'idmapped mount' run --state "$MOUNTS/mapped/state" "$MOUNTS/mapped"
}
