#!/usr/bin/env bats
# What passes charge to subvolumes under qgroups and simple quotas.

load helpers/all
load helpers/daemon
load helpers/estimate
load helpers/full
load helpers/quota
load helpers/user

setup() {
    make_scratch
    keep_disks_on tmpfs
    make_volume 1G
}

@test "a tenant is not charged for a large extent of which it has a little, until quotas are off" {
    enable_qgroups
    tenants large small
    noise common 32M | put large/file
    pass
    noise common 1M | put small/file
    limit 16M small
    pass
    assert_charged small MIB
    assert_json '.skipped.quota == 1'
    pass
    assert_json '.bytes_hashed == 0 and .blocks_logged == 0 and .dedupe_calls == 0'
    btrfs -q quota disable "$VOLUME"
    pass
    assert_stored "32 * MIB" "$DATA"
}

@test "the limit of a tenant also holds on a volume that is too full for the state" {
    enable_qgroups
    tenants large small
    noise common 32M | put large/file
    noise common 32M | put large/copy
    noise common 1M | put small/file
    limit 16M small
    fill_leaving 0
    pass
    assert_in stderr temporary
    assert_stored "33 * MIB" "$DATA"
    assert_charged small MIB
}

@test "a limit that leaves the state no room is named as the cause" {
    enable_qgroups
    pass
    btrfs -q qgroup limit 64K "$STATE"
    equal_files content 1M "$DATA"/{a,b}
    ctl run "$DATA"
    assert_status 1
    assert_in stderr "a quota leaves too little space for $STATE, which needs at least 8.0 MiB"
}

@test "equal files of two tenants are shared, however they are cut into extents" {
    enable_qgroups
    tenants a b
    noise common 8M | put a/file
    pass
    noise common 8M | dd of="$DATA/b/file" bs=1M iflag=fullblock oflag=sync status=none
    noise small 2M | put a/small
    noise small 2M | put b/small
    limit 24M b
    predict "9 * MIB"
    assert_stored "10 * MIB" "$DATA"
    assert_charged a "10 * MIB"
    assert_charged b "10 * MIB"
}

@test "a match is reversed where that is the cheap direction" {
    enable_qgroups
    tenants large small
    { noise common 4M && noise own 12M; } | put large/file
    pass
    noise common 4M | put small/file
    pass
    assert_stored "16 * MIB" "$DATA"
    assert_charged small "4 * MIB"
    assert_charged large "16 * MIB"
}

@test "the limit of a parent qgroup holds, and a higher one lets the next pass share" {
    enable_qgroups
    tenants a b
    { noise common 8M && noise own 4M; } | put a/file
    btrfs -q property set "$DATA/a" ro true
    pass
    noise common 8M | put b/file
    btrfs -q qgroup create 1/1 "$VOLUME"
    btrfs -q qgroup assign "$(qgroup_of b)" 1/1 "$VOLUME"
    btrfs -q qgroup limit 10M 1/1 "$VOLUME"
    estimate
    assert_json '.bytes_reclaimable | type == "number" and . < 1048576'
    pass
    assert_json '.skipped.quota == 1'
    assert_charged b "8 * MIB"
    btrfs -q qgroup limit 32M 1/1 "$VOLUME"
    pass
    assert_freed "8 * MIB"
}

@test "an exclusive limit is neither passed nor escaped" {
    enable_qgroups
    tenants a b c
    noise common 4M | put a/first
    cp --reflink "$DATA/a/first" "$DATA/a/clone"
    pass
    noise common 4M | put b/file
    cp --reflink "$DATA/b/file" "$DATA/c/file"
    limit -e 2M c
    pass "$DATA/b"
    assert_charged c 0 exclusive
    tenants d
    equal_files own 4M "$DATA/d/one" "$DATA/d/two"
    limit -e 16M d
    pass "$DATA/d"
    assert_charged d "4 * MIB" exclusive
}

@test "nothing is rewritten or unshared for a tenant without room" {
    enable_qgroups
    tenants a
    noise common 16M | put a/first
    pass
    { noise common 4M && noise own 8M; } | put a/second
    cp --reflink "$DATA/a/first" "$DATA/a/clone"
    limit 32M a
    pass
    assert_json '.bytes_rewritten == 0 and .skipped.quota == 1'
    ctl unshare --json "$DATA/a/clone"
    assert_json '.bytes_rewritten == 0 and .skipped.quota == 1'
    assert_charged a "28 * MIB"
    limit 64M a
    pass
    assert_charged a "24 * MIB"
}

@test "compaction waits until the tenant has room for the copy" {
    enable_qgroups
    tenants a
    noise common 16M | put a/large
    pass
    noise common 8M | put a/stays
    pass
    rm "$DATA/a/large"
    limit 20M a
    pass
    assert_json '.bytes_rewritten == 0 and .skipped.quota == 1'
    limit 40M a
    pass
    assert_charged a "8 * MIB"
}

@test "an import is not charged for a large extent of which it has a little" {
    enable_qgroups
    tenants large small
    noise common 32M | put large/file
    pass
    noise common 1M >"$WORK/image"
    invoke import "$WORK/image" "$DATA/small/file"
    assert_status 0
    cmp "$WORK/image" "$DATA/small/file"
    assert_charged small MIB
}

@test "a pull is not charged for a large extent of which it has a little" {
    enable_qgroups
    tenants large small
    noise common 32M | put large/file
    pass
    noise common 1M >"$WORK/image"
    invoke image push "$WORK/image" "$WORK/store" image
    invoke image pull "$WORK/store" image "$DATA/small/file"
    assert_status 0
    cmp "$WORK/image" "$DATA/small/file"
    assert_charged small MIB
}

@test "under simple quotas a tenant pays for what it imports or pulls, though another has it all" {
    enable_simple_quotas
    tenants a b c
    noise common 4M | tee "$WORK/image" | put a/file
    pass
    invoke image push "$WORK/image" "$WORK/store" image
    invoke import "$WORK/image" "$DATA/b/file"
    invoke image pull "$WORK/store" image "$DATA/c/file"
    for tenant in b c; do
        cmp "$WORK/image" "$DATA/$tenant/file"
        assert_charged "$tenant" "4 * MIB"
    done
}

@test "without root, quotas are read from sysfs" {
    enable_qgroups
    tenants large small
    noise common 32M | put large/file
    chown_to_user "$VOLUME"
    drop_root
    pass
    noise common 1M | put small/one
    noise common 1M | put small/two
    noise other 16M | put large/first
    { noise other 4M && noise own 8M; } | put large/second
    chown_to_user "$DATA"
    limit 64M large
    pass
    assert_json '.bytes_rewritten == 0 and .skipped.quota == 2'
    assert_charged small MIB
}

@test "under simple quotas a tenant pays for its rewritten and unshared files" {
    enable_simple_quotas
    tenants a
    mkdir "$DATA/a/directory"
    noise common 16M | put a/first
    pass
    { noise common 4M && noise own 8M; } | put a/directory/second
    chattr +C "$DATA/a/directory"
    times=$(stat -c '%y %z' "$DATA/a/directory")
    pass
    assert_freed "4 * MIB"
    assert_charged a "24 * MIB"
    ctl unshare "$DATA/a/directory/second"
    assert_unshared "$DATA/a/directory"
    assert_charged a "28 * MIB"
    assert_equal "$(stat -c '%y %z' "$DATA/a/directory")" "$times"
    rm -r "$DATA"/a/*
    assert_charged a 0
}

@test "under simple quotas each tenant keeps one copy, and pays for that" {
    enable_simple_quotas
    tenants a b c
    equal_files common 2M "$DATA"/{a,b,c}/{one,two}
    predict "5 * MIB"
    assert_stored "(SIMPLE ? 6 : 2) * MIB" "$DATA"
    noise common 2M >"$DATA/c/three"
    pass
    for tenant in a b c; do
        assert_charged "$tenant" "2 * MIB"
    done
    rm "$DATA"/a/*
    assert_charged a 0
}

@test "the daemon rewrites in a tenant's compressed directory, and becomes idle" {
    enable_simple_quotas
    tenants a
    noise common 4M | put a/first
    { noise common 1M && noise own 2M; } | put a/second
    chattr +c "$DATA/a"
    backdate "$DATA"
    serve
    wait_stored "6 * MIB" "$DATA"
    wait_idle
    assert_charged a "6 * MIB"
    assert_read "7 * MIB"
}
