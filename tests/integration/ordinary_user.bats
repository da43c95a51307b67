#!/usr/bin/env bats
# Passes without root.

load helpers/all
load helpers/user

@test "a user frees space in their own files, read-only ones included" {
    { noise common 16M && noise one 16M; } >"$DATA/a"
    { noise common 16M && noise other 16M; } >"$DATA/b"
    chmod 0444 "$DATA/a" "$DATA/b"
    chown_to_user "$DATA"
    drop_root
    pass
    assert_empty stderr
    assert_freed "16 * MIB"
}

@test "a user's state is made in the highest directory on the way that they own" {
    mkdir -p "$DATA/home/projects/images"
    equal_files content 4M "$DATA"/home/projects/images/{a,b}
    chown_to_user "$DATA/home"
    drop_root
    pass "$DATA/home/projects/images"
    assert_equal "$(find "$VOLUME" -name .dedupd)" "$DATA/home/.dedupd"
    assert_equal "$(stat -c '%a %u' "$DATA/home/.dedupd")" "700 $ORDINARY_USER"
}

@test "root's state on the volume does not keep a user from a pass" {
    mkdir "$DATA/home"
    pass
    equal_files content 8M "$DATA"/home/{a,b}
    chown_to_user "$DATA/home"
    drop_root
    pass "$DATA/home"
    assert_freed "8 * MIB"
}

@test "what a user may not read is skipped for a stated reason" {
    equal_files content 4M "$DATA"/{a,b,private}
    chown_to_user "$DATA"
    chown 0:0 "$DATA/private"
    chmod 0600 "$DATA/private"
    drop_root
    pass
    assert_json '[.skipped[]] == [1]'
    assert_stored "4 * MIB" "$DATA/a" "$DATA/b"
    assert_unshared "$DATA/private"
}

@test "a user with nowhere to keep state is told about --state" {
    equal_files content 4M "$DATA/a" "$DATA/b"
    drop_root
    ctl run "$DATA"
    assert_status 1
    assert_in stderr --state
}
