#!/usr/bin/env bats
# Import and pull replace nothing that is in use, and warn of a source that is.

load helpers/all
load helpers/images
load helpers/in_use
load helpers/intervene
load helpers/user

setup() {
    make_scratch
    make_volume
    export STORE=$WORK/store
    noise new 1M >"$WORK/new"
    push new
    noise old 1M | swap_sized "$DATA/a disk"
    DISK="$DATA/a disk"
    INODE=$(stat -c %i "$DISK")
}

# both_refuse REGEX
both_refuse() {
    refused "$1" import --force "$WORK/new" "$DISK"
    refused "$1" image pull --force "$STORE" new "$DISK"
    assert_equal "$(stat -c %i "$DISK")" "$INODE"
    assert_names "$DATA" 'a disk'
}

@test "a file that is locked, or open or mapped for writing, is not replaced; one that is read is" {
    for case in {ofd,posix,flock}:locked {write,map}:'open or mapped for writing'; do
        use_file "${case%:*}" "$DISK"
        both_refuse "is ${case#*:} by process $USER_PID "
        end_use
    done
    use_file read "$DISK"
    succeed import --force "$WORK/new" "$DISK"
    assert_empty stderr
    cmp "$WORK/new" "$DISK"
}

@test "a file behind a read-only loop device, under any name, or active swap is not replaced" {
    ln "$DISK" "$VOLUME/link"
    DEVICE=$(losetup --find --show --read-only "$VOLUME/link")
    both_refuse "behind the loop device $DEVICE;"
    rm "$VOLUME/link"
    both_refuse "behind the loop device $DEVICE;"
    zeros 1M | swap_sized "$DATA/a swap"
    mkswap -q "$DATA/a swap"
    swap_on "$DATA/a swap"
    refused 'in use as swap' import --force "$WORK/new" "$DATA/a swap"
}

@test "a use that begins during the work is noticed, and the pull goes on later" {
    mkfifo "$WORK/using"
    for command in "import --force $WORK/new" "image pull --force $STORE new"; do
        intervene sync 1 "'$TOOLS/use-file' write '$DISK' >'$WORK/using' &
            echo \$! >'$WORK/user'; read line <'$WORK/using'"
        # shellcheck disable=SC2086 # several words
        invoke $command "$DISK"
        writer=$(<"$WORK/user")
        kill "$writer"
        assert_status 1
        assert_in stderr "for writing by process $writer "
        assert_equal "$(stat -c %i "$DISK")" "$INODE"
    done
    launch_with
    pull "$STORE" new "$DISK" --force
    assert_json ".bytes_resumed == $MIB"
}

@test "the old file is leased and locked during the rename" {
    intervene rename each "flock --nonblock --shared '$DISK' true || echo locked >>'$WORK/seen'
        dd of='$DISK' oflag=nonblock conv=notrunc count=0 || echo leased >>'$WORK/seen'"
    succeed import --force "$WORK/new" "$DISK"
    assert_equal "$(xargs <"$WORK/seen")" 'locked leased'
    assert_in stderr 'opened for writing at the moment of its replacement'
}

@test "a user who can take no lease still sees locks and their own programs, and is told the rest" {
    chown "$ORDINARY_USER" "$DATA"
    drop_root
    refused 'cannot tell whether .* is in use: Permission denied' image pull --force "$STORE" new "$DISK"
    chmod 666 "$DISK"
    use_file ofd "$DISK"
    refused 'locked by another program' image pull --force "$STORE" new "$DISK"
    end_use
    for way in write map; do
        # shellcheck disable=SC2086 # several words
        use_file "$way" "$DISK" $AS_USER
        refused "for writing by process $USER_PID " image pull --force "$STORE" new "$DISK"
        end_use
    done
    pull "$STORE" new "$DISK" --force
    assert_in stderr "cannot see whether other users' programs have it open"
}

@test "a block device that a program has locked or open for writing is not erased" {
    DEVICE=$(losetup --find --show "$DISK")
    for way in ofd write; do
        use_file "$way" "$DEVICE"
        refused "by process $USER_PID " image pull --erase-device "$STORE" new "$DEVICE"
        end_use
    done
    cmp <(noise old 1M) "$DEVICE"
}

@test "a source that is locked, open for writing or changed with its mtime restored gets a warning" {
    for way in ofd map; do
        use_file "$way" "$DISK"
        succeed import "$DISK" "$DATA/$way"
        assert_in stderr 'warning: .*a disk is .* may be inconsistent'
        succeed image push "$DISK" "$STORE" "$way"
        assert_in stderr 'warning: .*a disk is .* may be inconsistent'
        end_use
    done
    touch -r "$DISK" "$WORK/times"
    intervene pread 2 "echo x | dd of='$DISK' conv=notrunc status=none; touch -r '$WORK/times' '$DISK'"
    succeed image push "$DISK" "$STORE" changed
    assert_in stderr 'may have changed while it was read'
}
