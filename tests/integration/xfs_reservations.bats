#!/usr/bin/env bats
# XFS's copy-on-write reservations, which only df on the mounted filesystem shows.
# bats file_tags=waits

load helpers/all
load helpers/daemon
load helpers/intervene

# Prints the bytes in use, without the remount that would cancel the reservations.
used_now() {
    sync -f "$VOLUME"
    echo $(($(stat -f -c '(%b - %f) * %S' "$VOLUME") - EMPTY))
}

uses_at_most() {
    assert "$(used_now) <= $1"
}

# share_disks SIZE: makes three equal disks, and shares them.
share_disks() {
    EMPTY=0
    EMPTY=$(used_now)
    equal_files disk "$1" "$DATA"/{a,b,c}
    invoke run "$DATA"
    assert_status 0
}

# start_guest FILE COUNT [PAUSE]: see fixtures/overwrite_blocks.c.
start_guest() {
    rm -f "$WORK/guest"
    "$FIXTURES/overwrite_blocks" "$@" >"$WORK/guest" 3>&- &
    wait_until test -s "$WORK/guest"
}

assert_hint() {
    assert_equal "$(xfs_io -r -c cowextsize "$1")" "[$2] $1"
}

has_reserved_little() {
    assert "$(stat -c '%b * 512 - %s' "$1") < $MIB"
}

@test "guests that keep writing get the hint, and df shows the saving" {
    share_disks 32M
    for disk in a b; do start_guest "$DATA/$disk" 300 5000; done
    assert "$(used_now) > 64 * MIB"
    invoke run --json "$DATA"
    assert_json ".bytes_unreserved > 32 * $MIB"
    for disk in a b; do
        assert_hint "$DATA/$disk" 4096
        start_guest "$DATA/$disk" 300
        has_reserved_little "$DATA/$disk"
    done
    assert_hint "$DATA/c" 0
    invoke status --json "$DATA"
    assert_json ".volumes[0] | .warnings == [] and .bytes_saved < 66 * $MIB"
}

@test "a running guest's disk gets the hint when it is first shared, and is not read again for that" {
    equal_files disk 16M "$DATA"/{a,b,c}
    for disk in a b; do start_guest "$DATA/$disk" 0; done
    ctl run "$DATA"
    assert_hint "$DATA/a" 4096
    assert_hint "$DATA/b" 4096
    assert_hint "$DATA/c" 0
    ctl run --json "$DATA"
    assert_json '.files_read == 0'
}

@test "no hint is set on a file that shares nothing, has one, is set-user-ID, or was not written" {
    EMPTY=0
    noise own 8M >"$DATA/own"
    equal_files disk 8M "$DATA"/{chosen,setuid,relabelled}
    xfs_io -c 'cowextsize 64k' "$DATA/chosen"
    chmod u+s "$DATA/setuid"
    ctl run "$DATA"
    for file in own chosen setuid; do start_guest "$DATA/$file" 10; done
    setfattr -n user.label -v new "$DATA/relabelled"
    launch_with setpriv --bounding-set -fsetid
    ctl run "$DATA"
    assert_status 0
    for file in own setuid relabelled; do assert_hint "$DATA/$file" 0; done
    assert_hint "$DATA/chosen" 65536
}

@test "with cow-hint = no, nothing is set, reservations are cancelled, and status shows their size" {
    share_disks 32M
    start_guest "$DATA/a" 300
    reserved=$(($(stat -c '%b * 512 - %s' "$DATA/a")))
    ctl run --quiet --cow-hint no "$DATA"
    assert_empty stderr
    assert_hint "$DATA/a" 0
    uses_at_most $((35 * MIB))
    invoke status --json "$DATA"
    assert_between '.volumes[0].cow_reserved_bytes' "$reserved - MIB" "$reserved"
    assert_json '.volumes[0].warnings | map(.name) == ["no-cow-hint"]'

    start_guest "$DATA/a" 300
    ctl run "$DATA"
    invoke status --json "$DATA"
    assert_json '.volumes[0] | .warnings == [] and .cow_reserved_bytes == 0'
}

@test "an extent size hint, as qemu-img sets it, is named as the cause, and the advice works" {
    xfs_io -f -c 'extsize 1m' "$DATA/a"
    noise disk 32M | write_at "$DATA/a" 0
    noise disk 32M >"$DATA/b"
    ctl run "$DATA"
    start_guest "$DATA/a" 100
    ctl run --quiet "$DATA"
    assert_in stderr 'warning: .*extsize'
    has_reserved_little "$DATA/a"
    invoke status "$DATA"
    assert_in stdout 'Warning: .*extsize.*dedupctl import'

    invoke import "$DATA/a" "$DATA/copy"
    assert_equal "$(xfs_io -r -c extsize "$DATA/copy")" "[0] $DATA/copy"
}

@test "after churn on small files, df shows what a remount would" {
    EMPTY=0
    copies 200 256K "$DATA"
    invoke run "$DATA"
    for file in "$DATA"/*; do printf changed | write_at "$file" 8192; done
    sync -f "$VOLUME"
    invoke run "$DATA"
    mounted=$(used_now)
    assert "$mounted - $(used_bytes) < MIB"
}

@test "a pass does not wait for an XFS_IOC_FREE_EOFBLOCKS that hangs, which holds none of its locks" {
    share_disks 32M
    start_guest "$DATA/a" 300
    mkfifo "$WORK/gate"
    intervene trim 1 "echo call >>'$WORK/calls'; timeout 60 cat '$WORK/gate' >/dev/null"
    for _ in 1 2; do
        invoke run --json "$DATA"
        assert_json .complete
        start_guest "$DATA/b" 300
    done
    assert_equal "$(<"$WORK/calls")" call
    : >"$WORK/gate"
    wait_until flock --nonblock "$STATE/locks/reservations" true
    has_reserved_little "$DATA/a"
}

# The daemon is held while a guest writes. If it cancelled in the middle, the remaining writes could
# reserve less than the fall in free space that it reacts to.
@test "the daemon notices a guest that starts between its scans" {
    share_disks 96M
    backdate "$DATA"
    serve
    hold_daemon
    for disk in a b; do start_guest "$DATA/$disk" 800; done
    release_daemon
    WAIT_SECONDS=100 wait_until uses_at_most $((108 * MIB))
    assert_hint "$DATA/a" 4096
}

# bats test_tags=slow
@test "the daemon cancels again and again what no hint prevents, and reads nothing for that" {
    share_disks 128M
    backdate "$DATA"
    serve 'cow-hint = no'
    before=$(total_read)
    for _ in 1 2 3; do
        hold_daemon
        start_guest "$DATA/a" 1400
        release_daemon
        WAIT_SECONDS=100 wait_until uses_at_most $((156 * MIB))
    done
    assert_read "$before"
}

@test "a long pass cancels what is reserved meanwhile, and does not count that as freed" {
    share_disks 128M
    start_guest "$DATA/a" 0
    noise new 64M >"$DATA/new"
    intervene fiemap 1 "'$FIXTURES/overwrite_blocks' '$DATA/a' 1400 >'$WORK/second' &
        until test -s '$WORK/second'; do sleep 0.1; done; kill \$!; sleep 0.5"
    invoke run --json --cow-hint no "$DATA"
    assert_intervened
    assert_json ".complete and .bytes_unreserved < $MIB and .bytes_freed < $MIB"
    has_reserved_little "$DATA/a"
}

@test "the blocks of a file that XFS is still deleting do not count as cancelled reservations" {
    share_disks 8M
    truncate -s 1G "$VOLUME/scattered"
    start_guest "$VOLUME/scattered" 8000
    kill $!
    intervene blockgc 1 "rm '$VOLUME/scattered'"
    invoke run --json "$DATA"
    assert_intervened
    assert_json ".complete and .bytes_unreserved < $MIB"
}
