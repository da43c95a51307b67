#!/usr/bin/env bats
# Paths that root names, in the configuration or on the command line, and that a user can change.

load helpers/all
load helpers/daemon
load helpers/images
load helpers/intervene
load helpers/user

UNTRUSTED_LINK="another user's symbolic link"

setup() {
    make_scratch
    make_volume
    PRIVATE=$VOLUME/private STORE=$WORK/store
    mkdir -p "$PRIVATE/sub"
    equal_files content 1M "$PRIVATE"/sub/{a,b}
    chmod 700 "$PRIVATE"
    chown_to_user "$DATA"
    as_user ln -s ../private "$DATA/link"
}

@test "no command follows a user's link, at the end of its path, within it or behind root's own" {
    ln -s data/link "$VOLUME/roots"
    watch_opens "$PRIVATE"{,/sub,/sub/a}
    for command in run gc check estimate analyze unshare status history; do
        for path in "$DATA"/link{,/,/sub/a} "$VOLUME/roots"; do
            refused "$UNTRUSTED_LINK" "$command" "$path"
            assert_empty opened
        done
    done
    refused "$UNTRUSTED_LINK" run --state "$DATA/link/state" "$DATA"
    assert_absent "$PRIVATE/state"
    assert_absent "$STATE"
}

@test "root follows its own links, and a user follows anybody's" {
    ln -s "$VOLUME/data/../private" "$WORK/absolute"
    ln -s absolute/sub/ "$WORK/relative"
    ln -s loop "$WORK/loop"
    launch_with env --chdir "$WORK"
    pass relative
    assert_stored MIB "$PRIVATE"
    refused 'too many levels' run loop
    refused 'not a directory' run relative/a/
    ln -s "$DATA" "$WORK/third"
    chown -h 1 "$WORK/third"
    drop_root
    pass "$WORK/third"
}

@test "the daemon does not follow a link that a user puts in the place of a configured path" {
    as_user mkdir "$DATA/served"
    write_config '[volume test]' "path = $DATA/served"
    start_daemon
    wait_idle
    as_user mv "$DATA/served" "$DATA/moved"
    as_user mv "$DATA/link" "$DATA/served"
    wait_until volume_is '.state == "failed" and (.error | test("symbolic link"))'
    assert_unshared "$PRIVATE"
    as_user rm "$DATA/served"
    as_user mv "$DATA/moved" "$DATA/served"
    equal_files other 1M "$DATA"/served/{a,b}
    wait_stored MIB "$DATA/served"
}

@test "a pass warns that a configured share-between does not hold behind a user's link" {
    write_config '[volume tenants]' "path = $DATA/link" 'share-between = file'
    ask run "$VOLUME"
    assert_in stderr "share-between does not hold for $DATA/link: .*$UNTRUSTED_LINK"
}

@test "import and push read no arena, device, FIFO or leased file that a user offers as the image" {
    pass "$PRIVATE"
    mknod "$PRIVATE/null" c 1 3
    (cd "$DATA" && as_user sh -c 'ln -s ../.dedupd/arena arena && ln -s ../private/null device &&
        mkfifo fifo && echo text >leased')
    hold_lease "$DATA/leased"
    watch_opens "$STATE/arena" "$PRIVATE/null" "$DATA"/{fifo,leased}
    for case in "arena:$UNTRUSTED_LINK" "device:$UNTRUSTED_LINK" "fifo:s FIFO" "leased:s lease"; do
        refused "${case#*:}" import "$DATA/${case%%:*}" "$DATA/copy"
        assert_empty opened
        refused "${case#*:}" image push "$DATA/${case%%:*}" "$STORE" name
        assert_empty opened
    done
    assert_absent "$DATA/copy"
}

@test "root imports from its own FIFO, and by name from a user's nameless pipe, as under sudo" {
    mkfifo "$WORK/fifo"
    noise content 1M >"$WORK/fifo" 3>&- &
    succeed import "$WORK/fifo" "$DATA/first"
    noise content 1M |
        { chown "$ORDINARY_USER" /dev/stdin && "$DEDUPCTL" import /dev/stdin "$DATA/second"; }
    cmp "$PRIVATE/sub/a" "$DATA/first"
    cmp "$PRIVATE/sub/a" "$DATA/second"
}

@test "import writes through no link of a user's" {
    noise new 1M >"$WORK/new"
    refused "$UNTRUSTED_LINK" import "$WORK/new" "$DATA/link/new"
    assert_names "$PRIVATE" sub
    as_user ln -s ../private/sub/a "$DATA/image"
    succeed import --force "$WORK/new" "$DATA/image"
    cmp "$WORK/new" "$DATA/image"
    cmp "$PRIVATE"/sub/{a,b}
}

@test "push and pull reach no store, directory or device through a user's link" {
    succeed image push "$PRIVATE/sub/a" "$STORE" name
    refused "$UNTRUSTED_LINK" image push "$PRIVATE/sub/a" "$DATA/link/store" name
    refused "$UNTRUSTED_LINK" image pull "$STORE" name "$DATA/link/new"
    assert_names "$PRIVATE" sub
    as_user ln -s "$STORE" "$DATA/store"
    refused "$UNTRUSTED_LINK" image remove "$DATA/store" name
    # The node stands for no device, since the major number 0 is never given to one.
    mknod "$PRIVATE/disk" b 0 0
    refused "$UNTRUSTED_LINK" image pull --erase-device "$STORE" name "$DATA/link/disk"
}

@test "a temporary file that a user has planted under a lease does not hold up a pull" {
    succeed image push "$PRIVATE/sub/a" "$STORE" name
    intervene sync 1 "cd '$DATA' && echo .dedupd-*.part >'$WORK/tempfile'"
    mount -t tmpfs -o mode=1777 tmpfs "$DATA"
    succeed image pull "$STORE" name "$DATA/new"
    rm "$DATA/new"
    tempfile=$DATA/$(<"$WORK/tempfile")
    as_user touch "$tempfile"
    hold_lease "$tempfile"
    watch_opens "$tempfile"
    refused 'not a file of yours' image pull "$STORE" name "$DATA/new"
    assert_empty opened
    assert_in tempfile '[0-9a-f]{16}'
}
