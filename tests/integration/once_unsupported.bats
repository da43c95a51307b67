#!/usr/bin/env bats
# Filesystems, mounts and kernels that dedupctl refuses.

load helpers/all

setup() {
    make_scratch
}

# assert_refused CAUSE REMEDY PATH...: one message that matches both, with DATA/a never opened.
assert_refused() {
    local before
    before=$(find "$MOUNTS" | sort)
    watch_opens "$DATA/a"
    ctl run "${@:3}"
    assert_status 1
    assert_empty stdout
    assert_equal "$(wc -l <"$WORK/stderr")" 1
    assert_in stderr "$MOUNTS"
    assert_in stderr "$1"
    assert_in stderr "$2"
    assert_empty opened
    assert_equal "$(find "$MOUNTS" | sort)" "$before"
}

@test "ext4 is refused" {
    FS=ext4 make_volume 64M
    equal_files content 1M "$DATA/a" "$DATA/b"
    assert_refused ext4 'btrfs.*XFS' "$DATA"
}

@test "tmpfs is refused" {
    FS=ext4 make_volume 64M
    mount -t tmpfs tmpfs "$DATA"
    equal_files content 1M "$DATA/a" "$DATA/b"
    assert_refused tmpfs 'btrfs.*XFS' "$DATA"
}

@test "XFS without reflink is refused" {
    FS=xfs make_volume 1G '-m reflink=0'
    equal_files content 1M "$DATA/a" "$DATA/b"
    assert_refused reflink 'mkfs|reflink=1' "$DATA"
}

@test "a read-only mount is refused" {
    for kind in btrfs xfs; do
        FS=$kind make_volume
        equal_files content 1M "$DATA/a" "$DATA/b"
        mount -o remount,ro "$VOLUME"
        assert_refused read-only 'remount|read-write|writable' "$DATA"
    done
}

@test "a missing path is refused before the other paths are read" {
    for kind in btrfs xfs; do
        FS=$kind make_volume
        equal_files content 1M "$DATA/a" "$DATA/b"
        assert_refused 'no such|not exist' 'check|spell' "$DATA" "$DATA/missing"
    done
}

@test "a kernel whose statx lacks the mount ID is refused" {
    make_volume
    equal_files content 1M "$DATA/a" "$DATA/b"
    local DEDUPCTL=$WORK/on-old-kernel
    printf '#!/bin/sh\nLD_PRELOAD=%q exec %q "$@"\n' "$FIXTURES/preload_old_kernel.so" \
        "$BUILD/dedupctl" >"$DEDUPCTL"
    chmod +x "$DEDUPCTL"
    assert_refused statx 'Linux 6\.1' "$DATA"
}
