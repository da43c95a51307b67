#!/usr/bin/env bats
# What a user cannot do to the daemon through its socket, or through the files that it serves.

load helpers/all
load helpers/daemon
load helpers/user

# Root's request has five seconds, which a stalled machine can use up, so callers may try again.
is_answered_despite() {
    "$TOOLS/misbehaving-client" "$SOCKET" "$ORDINARY_USER" "$1" </dev/null >"$WORK/stdout" &&
        assert_json ".type == \"result\" and .pid == $DAEMON_PID"
}

@test "a user's many clients that send nothing, read nothing or pass descriptors do not lock root out" {
    serve
    for manner in silent unread descriptors; do
        wait_until is_answered_despite "$manner"
    done
    wait_caught_up
}

# pass_lingering COUNT REQUEST: leaves the daemon held, so that its close will be the last.
pass_lingering() {
    hold_daemon
    rm -f "$WORK/lingering"
    "$TOOLS/lingering-client" "$SOCKET" "$ORDINARY_USER" "$@" >"$WORK/lingering" 3>&- &
    wait_until assert_in lingering sent
}

@test "on a kernel that cannot refuse them, descriptors that are slow to close hold nothing up" {
    configure
    start_daemon_with old_sockets
    wait_idle

    pass_lingering 3 '{'
    release_daemon
    wait_until assert_in lingering 'a request cannot carry descriptors'
    wait_idle

    # The daemon stops reading at its limit, so these are still on their way when it hangs up.
    pass_lingering 3 "$(printf %5000s '')"
    release_daemon
    wait_until assert_in lingering 'too long'
    wait_idle

    # It ends before it has accepted them all.
    pass_lingering 40 '{'
    kill -s TERM "$DAEMON_PID"
    release_daemon
    wait_until has_ended "$DAEMON_PID"
    unset "DAEMON_PIDS[$DAEMON]"
    wait "$DAEMON_PID"
}

@test "a lease holds up neither the daemon's pass nor its end" {
    equal_files content 1M "$DATA"/{a,b,leased}
    chown_to_user "$DATA"
    hold_lease "$DATA/leased"
    configure
    start_daemon --verbose
    wait_until assert_in dedupd.log 'leased: skipped'
    wait_stored MIB "$DATA"/{a,b}
    stop_daemon
    end_lease
    assert_unshared "$DATA/leased"
}

@test "no name starts a line in the journal, or makes one so long that journald would split it" {
    chown_to_user "$DATA"
    printf -v escapes '\e%.0s' {1..255}
    # Each byte is spelt with four, so this path takes 60 KiB.
    (cd "$DATA" && as_user python3 -c 'import os, sys
for name in "x\n<0>forged.tmp", "<0>forged.tmp", "x\r\x1b[2K\u2028<0>forged.tmp":
    os.mkdir(name)
for _ in range(60):
    os.mkdir(sys.argv[1])
    os.chdir(sys.argv[1])
os.mkdir("deep.tmp")' "$escapes")
    configure 'exclude = *.tmp'
    touch "$WORK/dedupd.log"
    JOURNAL_STREAM=$(stat -c %d:%i "$WORK/dedupd.log") start_daemon --verbose
    wait_idle
    stop_daemon
    assert_in dedupd.log '^<7>/.*/x\\n<0>forged.tmp: skipped'
    assert_in dedupd.log '^<7>/.*\.\.\..*/deep.tmp: skipped'
    assert_equal "$(grep -avc '^<[4-7]>[[:print:]]*$' "$WORK/dedupd.log")" 0
    assert "$(wc -L <"$WORK/dedupd.log") <= 12 * KIB + 3"
}
