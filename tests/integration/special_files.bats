#!/usr/bin/env bats
# What a pass must not open, enter or alter, and what it may share all the same.

load helpers/all

@test "FIFOs, devices and sockets are never opened" {
    equal_files content 4M "$DATA/a" "$DATA/b"
    mkfifo "$DATA/fifo"
    mknod "$DATA/null" c 1 3
    (cd "$DATA" && python3 -c 'import socket; socket.socket(socket.AF_UNIX).bind("socket")')
    watch_opens "$DATA"/{a,fifo,null,socket}
    ctl run --json "$DATA"
    assert_status 0
    assert_equal "$(<"$WORK/opened")" "$DATA/a"
    assert_json '.files_scanned == 2'
    assert_stored "4 * MIB" "$DATA/a" "$DATA/b"
}

@test "symbolic links are not followed, whether they loop or lead out" {
    mkdir "$VOLUME/outside"
    equal_files content 4M "$DATA/a" "$VOLUME/outside/file"
    ln -s self "$DATA/self"
    ln -s . "$DATA/here"
    ln -s nowhere "$DATA/dangling"
    ln -s ../outside "$DATA/to-directory"
    ln -s ../outside/file "$DATA/to-file"
    watch_opens "$DATA/a" "$VOLUME/outside" "$VOLUME/outside/file"
    ctl run --json "$DATA"
    assert_status 0
    assert_equal "$(<"$WORK/opened")" "$DATA/a"
    assert_json '.files_scanned == 1'
}

@test "other filesystems mounted below are not entered" {
    outer=$DATA
    noise content 4M >"$outer/a"
    mkdir "$outer/memory"
    mount -t tmpfs tmpfs "$outer/memory"
    make_volume
    move_volume "$outer/disk"
    equal_files content 4M "$outer"/{memory,disk}/{a,b}
    watch_opens "$outer/a" "$outer"/{memory,disk}{,/a,/b}
    ctl run --json "$outer"
    assert_status 0
    assert_equal "$(<"$WORK/opened")" "$outer/a"
    assert_json '.files_scanned == 1'
    assert_absent "$STATE"
}

@test "files of mode 0444, and set-user-ID files, are shared and keep their mode" {
    equal_files content 8M "$DATA"/{a,b,c,d}
    chmod 0444 "$DATA"/{a,b}
    chmod 6755 "$DATA"/{c,d}
    pass
    assert_stored "8 * MIB" "$DATA"
}

@test "running executables are shared" {
    for name in a b; do
        { cat "$(command -v sleep)" && noise padding 4M; } | head -c 4M >"$DATA/$name"
        chmod +x "$DATA/$name"
        "$DATA/$name" 600 3>&- &
        until [[ /proc/$!/exe -ef $DATA/$name ]]; do kill -0 $!; done
    done
    ctl run --json "$DATA"
    assert_status 0
    assert_json '.skipped == {}'
    assert_equal "$(extents distinct "$DATA")" "$(extents distinct "$DATA/a")"
    assert_equal "$(jobs -pr | wc -l)" 2
}

@test "an immutable file is a source, whether it is seen before or after its copy" {
    equal_files one 8M "$DATA/1-immutable" "$DATA/2-copy"
    equal_files other 8M "$DATA/3-copy" "$DATA/4-immutable"
    chattr +i "$DATA"/*-immutable
    before=$(extents layout "$DATA"/*-immutable)
    pass
    assert_equal "$(extents layout "$DATA"/*-immutable)" "$before"
    assert_stored "16 * MIB" "$DATA"
    assert_freed "16 * MIB"
}

@test "an immutable file is never a destination" {
    equal_files content 8M "$DATA/a" "$DATA/b"
    chattr +i "$DATA/a" "$DATA/b"
    before=$(extents layout "$DATA")
    pass
    assert_equal "$(extents layout "$DATA")" "$before"
    assert_json '.bytes_shared == 0'
}
