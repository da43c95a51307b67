#!/usr/bin/env bats
# What a user who owns the files, or can write to the mount point, cannot make root's commands do.

load helpers/all
load helpers/intervene
load helpers/user

setup() {
    make_scratch
    make_volume
    OUTSIDE=$VOLUME/outside
    mkdir "$OUTSIDE"
    chown_to_user "$DATA" "$OUTSIDE"
}

assert_user_cannot_read_state() {
    [[ -s $STATE/arena && -s $STATE/catalog.db ]]
    assert_equal "$(stat -c '%a %u' "$STATE" "$STATE/arena" | xargs)" '700 0 600 0'
    as_user cat "$STATE"/{arena,catalog.db} >"$WORK/stdout" 2>"$WORK/stderr" || true
    assert_empty stdout
    assert_in stderr 'arena: Permission denied'
}

@test "names that are swapped for links, a FIFO and a device after the walk are not opened" {
    for command in run estimate unshare; do
        rm -rf "${DATA:?}"/* "${OUTSIDE:?}"/* "$STATE"
        mkdir "$DATA"/{spare,z-folder}
        equal_files first 8M "$DATA/a"
        equal_files content 64K "$DATA"/{kept,z-link,z-fifo,z-device,z-folder/file}
        mknod "$DATA/spare/null" c 1 3
        mkfifo "$DATA/spare/fifo"
        chown_to_user "$DATA"
        # The links lead to the very files that the walk saw, so no inode number gives them away.
        intervene fiemap 1 "cd '$DATA' && $AS_USER sh -c 'mv z-folder z-link ../outside &&
            ln -s ../outside/z-folder ../outside/z-link . &&
            mv spare/fifo z-fifo && mv spare/null z-device'"
        launch_with "$FIXTURES/record_opens" "$WORK/opened" \
            "$DATA"/{kept,spare/{null,fifo},z-link,z-folder/file} -- "${LAUNCHER[@]}"
        invoke "$command" "$DATA"
        assert_status 0
        [[ -c $DATA/z-device ]]
        assert_equal "$(<"$WORK/opened")" "$DATA/kept"
    done
}

@test "no command opens what has taken the names of indexed files" {
    mkdir "$DATA/folder"
    equal_files content 1M "$DATA"/{link,fifo,device,folder/file}
    chown_to_user "$DATA"
    pass
    mknod "$OUTSIDE/null" c 1 3
    (cd "$DATA" && as_user sh -c 'mv folder link ../outside && rm fifo && mkfifo fifo &&
        ln -s ../outside/folder ../outside/link . && mv ../outside/null device')
    noise content 1M >"$WORK/source"
    watch_opens "$DATA"/{fifo,device} "$OUTSIDE"/{link,folder,folder/file}
    invoke import "$WORK/source" "$DATA/imported"
    assert_status 0
    assert_empty opened
    for command in check analyze estimate gc unshare run; do
        invoke "$command" "$DATA"
        assert_status 0
        assert_empty opened
    done
}

@test "a file under a lease that is never given back is skipped as busy, and shared later" {
    for command in analyze estimate unshare run; do
        equal_files content 1M "$DATA"/{a,b,leased}
        chown_to_user "$DATA"
        hold_lease "$DATA/leased"
        invoke "$command" --json "$DATA"
        assert_status 0
        assert_json '.skipped == {"busy": 1}'
        end_lease
    done
    assert_unshared "$DATA/leased"
    pass
    assert_stored MIB "$DATA"
}

@test "an indexed file under a lease holds up no command that would use it as a source" {
    noise content 1M | tee "$WORK/source" >"$DATA/leased"
    chown_to_user "$DATA"
    pass
    noise content 1M >"$DATA/copy"
    hold_lease "$DATA/leased"
    # An open that waited would succeed in the end, when the kernel takes the lease away.
    watch_opens "$DATA/leased"
    invoke import "$WORK/source" "$DATA/imported"
    assert_status 0
    assert_empty opened
    for command in run gc check; do
        invoke "$command" "$DATA"
        assert_status 0
        assert_empty opened
    done
}

@test "a .dedupd prepared in a mount point that all can write to is never used" {
    chmod 1777 "$VOLUME"
    equal_files content 1M "$DATA"/{a,b}
    install -d -m 700 "$VOLUME/roots"
    for plant in 'mkdir -m 700 .dedupd .dedupd/locks && touch .dedupd/arena .dedupd/locks/volume' \
        'ln -s roots .dedupd' 'mkfifo .dedupd'; do
        (cd "$VOLUME" && as_user sh -c "$plant")
        before=$(find "$STATE" "$VOLUME/roots" -printf '%p %s %u %m\n')
        invoke run "$DATA"
        assert_status 1
        assert_in stderr 'taken by another user.*--state'
        invoke run --state "$STATE" "$DATA"
        assert_status 1
        invoke estimate "$DATA"
        assert_status 0
        assert_equal "$(find "$STATE" "$VOLUME/roots" -printf '%p %s %u %m\n')" "$before"
        rm -r "$STATE"
    done
    assert_unshared "$DATA"
}

@test "the owner of the mount point cannot read the arena by a default ACL" {
    chown_to_user "$VOLUME"
    # The kernel's form of u::rwx,u:65534:rwx,g::rwx,m::rwx,o::rwx.
    as_user setfattr -n system.posix_acl_default "$VOLUME" -v \
        0x0200000001000700ffffffff02000700feff000004000700ffffffff10000700ffffffff20000700ffffffff
    equal_files content 1M "$DATA"/{a,b,c}
    pass
    assert_user_cannot_read_state
}

@test "a state that the owner of the mount point replaces during a pass gets none of its writes" {
    chown_to_user "$VOLUME"
    equal_files content 1M "$DATA"/{a,b,c}
    intervene fiemap 1 "cd '$VOLUME' && $AS_USER sh -c 'mv .dedupd moved &&
        mkdir .dedupd .dedupd/logs .dedupd/index && touch .dedupd/arena .dedupd/catalog.db'"
    invoke run "$DATA"
    assert_status 0
    assert_stored MIB "$DATA"
    assert_equal "$(find "$STATE" -type f -printf '%f %s\n' | sort | xargs)" 'arena 0 catalog.db 0'
    STATE=$VOLUME/moved assert_user_cannot_read_state
}
