#!/usr/bin/env bats
# How the daemon learns of changes, and what it leaves alone.
# bats file_tags=waits

load helpers/all
load helpers/daemon

@test "a copy is shared, and its space comes back when all copies are deleted" {
    noise content 16M >"$DATA/a"
    serve 'min-age = 1s'
    noise content 16M >"$DATA/b"
    fingerprint >"$WORK/before"
    wait_stored "16 * MIB" "$DATA"
    assert_files_match "$WORK/before"
    wait_idle
    sync -f "$VOLUME"
    before=$(available_bytes)
    rm "$DATA"/{a,b}
    wait_available "$before + 15 * MIB"
}

@test "new and moved directories are followed" {
    mkdir -p "$DATA/old/deep" "$DATA/leaving" "$VOLUME/outside/deep"
    equal_files content 1M "$DATA/old/a" "$VOLUME/outside/deep/b"
    serve
    hold_daemon
    mkdir -p "$DATA/new/deep"
    noise content 1M >"$DATA/new/deep/c"
    mv "$DATA/old" "$DATA/new/renamed"
    mv "$VOLUME/outside" "$DATA/arrived"
    mv "$DATA/leaving" "$VOLUME/left"
    release_daemon
    wait_stored MIB "$DATA"
    hold_daemon
    equal_files content 1M "$VOLUME/left/d" "$DATA"/{new,new/renamed,arrived}/deep/d
    release_daemon
    wait_stored MIB "$DATA"
    wait_idle
    assert_unshared "$VOLUME/left"
    assert_read "6 * MIB"
}

@test "user.dedupd=off holds for files and directories, from when it is set until it is removed" {
    mkdir -p "$DATA"/{off,later}/deep
    equal_files content 1M "$DATA"/{a,off.file,off/deep/b}
    noise other 1M >"$DATA/later.file"
    setfattr -n user.dedupd -v off "$DATA"/{off,off.file}
    serve
    setfattr -n user.dedupd -v off "$DATA"/{later,later.file}
    equal_files content 1M "$DATA"/{off,later}/deep/c
    noise other 1M >"$DATA/d"
    wait_caught_up
    assert_unshared "$DATA"/{off,later}{,.file}
    setfattr -x user.dedupd "$DATA"/{off,later}{,.file}
    wait_stored "2 * MIB + 64 * KIB" "$DATA"
}

@test "an idle volume sees no I/O, even from scans, and the daemon sleeps" {
    effort() {
        awk '{ print $14 + $15 + $16 + $17 }' "/proc/$DAEMON_PID/stat"
        awk '/^voluntary_ctxt_switches/ { print $2 }' "/proc/$DAEMON_PID/status"
    }
    sectors() {
        awk '{ print $3 " read, " $7 " written" }' "/sys/class/block/${device##*/}/stat"
    }
    # The bounds are for an interval of about 11 s. One that a busy machine stretches is repeated.
    observe() {
        local start=$SECONDS
        # This ends the filesystem's own housekeeping, and restarts the timer of XFS's log.
        fsfreeze --freeze "$VOLUME" && fsfreeze --unfreeze "$VOLUME" && sync -f "$VOLUME" || return
        before=$(sectors)
        read -r ticks switches < <(effort | xargs)
        sleep 11
        read -r ticks_after switches_after < <(effort | xargs)
        sync -f "$VOLUME"
        after=$(sectors)
        ((SECONDS - start <= 20))
    }
    device=$(findmnt --noheadings --output SOURCE "$VOLUME")
    mkdir "$DATA/sub"
    equal_files content 1M "$DATA"/{a,sub/b}
    serve 'scan-interval = 4s'
    wait_until observe
    # On a slow processor, the bound scales with the CPU time of the start and the first passes.
    assert "$ticks_after - $ticks <= ($ticks > 50 ? 4 * $ticks : 200)"
    assert "$switches_after - $switches <= 60"
    assert_equal "$after" "$before"
}

@test "the scan finds writes by mmap, by native AIO, and to a file that stays open" {
    noise content 1M >"$DATA/a"
    for way in mmap aio open; do noise "$way" 1M >"$DATA/$way"; done
    serve 'scan-interval = 2s'
    hold_daemon
    for way in mmap aio; do
        "$FIXTURES/write_unseen" "$way" "$DATA/$way" <"$DATA/a" >"$WORK/$way" 3>&- &
        wait_until assert_in "$way" written
    done
    exec {held}<>"$DATA/open"
    noise content 1M >&"$held"
    release_daemon
    wait_stored MIB "$DATA"
    exec {held}>&-
}

@test "an idle volume can be unmounted, and is served again when it is back" {
    equal_files content 1M "$DATA"/{a,b}
    serve
    wait_until umount "$VOLUME" # the daemon's statfs(2) makes it busy for a moment
    wait_until volume_is '.state == "unmounted" and .error == null'
    assert_equal "$(find "$VOLUME")" "$VOLUME"
    mount_volume "$VOLUME"
    noise content 1M >"$DATA/c"
    wait_stored MIB "$DATA"
}

@test "a volume that is back before the daemon looks is watched again" {
    mkdir "$DATA/sub"
    serve
    hold_daemon
    # With the device held, and nothing else mounted between, the new mount looks like the old one.
    exec {device}<"$(findmnt --noheadings --output SOURCE "$VOLUME")"
    remount
    exec {device}<&-
    release_daemon
    wait_caught_up
    equal_files content 1M "$DATA"/sub/{a,b}
    wait_stored MIB "$DATA/sub"
    assert_logged 0 warning
}

@test "a directory swapped for a link, and a planted .dedupd, are not followed" {
    mkdir -p "$DATA/home/sub" "$VOLUME/private"
    install -d -m 700 -o "$ORDINARY_USER" "$DATA"/{,home/}.dedupd
    noise large 32M >"$DATA/large"
    equal_files content 64K "$DATA"/home/sub/{a,b} "$VOLUME"/private/{a,b}
    backdate "$DATA"
    configure 'max-read-rate = 64K' 'hash = xxh3'
    start_daemon
    wait_reading
    mv "$DATA/home/sub" "$VOLUME/moved"
    ln -s "$VOLUME/private" "$DATA/home/sub"
    configure
    ask reload
    wait_caught_up
    wait_idle
    assert_unshared "$VOLUME"/{private,moved}
    assert_equal "$(find "$DATA"/{,home/}.dedupd | wc -l)" 2
    [[ -f $STATE/CACHEDIR.TAG ]]
}
