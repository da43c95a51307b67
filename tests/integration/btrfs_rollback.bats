#!/usr/bin/env bats
# The mounted subvolume is replaced by a snapshot of it.

load helpers/all
load helpers/images
load helpers/mounts

setup() {
    make_scratch
    make_volume
    make_parts
    equal_files content 8M "$SYSTEM"/{a,b}
}

roll_back() {
    umount "$SYSTEM"
    btrfs -q subvolume snapshot "$VOLUME/@" "$VOLUME/yesterday"
    mv "$VOLUME/@" "$VOLUME/old"
    mv "$VOLUME/yesterday" "$VOLUME/@"
    mount_part @ "$SYSTEM"
}

@test "the state survives, only new data is read, and nothing is kept for the old subvolume" {
    empty=$(($(used_now "$VOLUME") - 16 * MIB))
    succeed run "$SYSTEM"
    roll_back
    noise content 8M >"$SYSTEM/c"
    succeed run "$SYSTEM"
    assert_json ".complete and .repairs == 0 and .bytes_hashed < 9 * $MIB"
    assert_stored 8*MIB "$SYSTEM"
    succeed history "$SYSTEM"
    assert_json '.passes | length == 2'
    succeed check "$SYSTEM"

    rm -r "$VOLUME/old" "$SYSTEM"/{a,b,c}
    succeed run "$SYSTEM"
    assert "$(used_now "$VOLUME") < $empty + 2 * MIB"
}

@test "the stub of a state inside the subvolume gives way to a new state" {
    confined succeed run "$SYSTEM"
    succeed run --state "$SYSTEM/named" "$SYSTEM"
    roll_back
    noise content 8M >"$SYSTEM/c"
    confined succeed run "$SYSTEM"
    assert_stored 8*MIB "$SYSTEM"/{a,b,c}
    succeed run --state "$SYSTEM/named" "$SYSTEM"
    [[ -s $SYSTEM/.dedupd/catalog.db && -s $SYSTEM/named/catalog.db ]]
}
