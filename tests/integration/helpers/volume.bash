# The scratch directory and the loop-mounted volumes in it.

# Sets WORK, for a test's own notes and disk images, and MOUNTS, under which volumes appear.
make_scratch() {
    umask 022
    WORK=$(realpath "$(mktemp -d "${SCRATCH_DIR:-/var/tmp}/dedupd-test.XXXXXX")")
    MOUNTS=$WORK/mnt
    chmod 755 "$WORK"
    mkdir "$MOUNTS"
}

# Ends the test's background jobs and unmounts, innermost first. Loop devices detach themselves.
remove_scratch() {
    [[ ${WORK:-} ]] || return 0
    local job target
    for job in $(jobs -pr); do
        kill "$job" 2>/dev/null || true
        wait "$job" 2>/dev/null || true
    done
    cd /
    while read -r target; do
        printf -v target %b "$target"
        umount "$target" || umount --lazy "$target"
    done < <(findmnt --raw --noheadings --output TARGET | grep -F "$WORK/" | sort -r)
    rm -rf --one-file-system "$WORK"
}

# keep_disks_on tmpfs|xfs: later volumes are images in memory, where a sync costs nothing, or on a
# filesystem that can copy them in an instant.
keep_disks_on() {
    DISKS=$WORK/disks
    mkdir "$DISKS"
    if [[ $1 == tmpfs ]]; then
        mount -t tmpfs disks "$DISKS"
    else
        truncate -s 8G "$DISKS.image" && "mkfs.$1" -q "$DISKS.image"
        mount -o loop "$DISKS.image" "$DISKS"
    fi
}

# make_volume [SIZE [MKFS_OPTIONS [MOUNT_OPTIONS]]]: makes a new FS filesystem the current volume.
# Sets VOLUME (its mount point), DATA (an empty directory in it), STATE and IMAGE.
make_volume() {
    local mkfs_options
    read -ra mkfs_options <<<"${2:-}"
    MOUNT_OPTIONS=${3:-defaults}
    IMAGE=$(mktemp "${DISKS:-$WORK}/disk.XXXXXX")
    truncate -s "${1:-2G}" "$IMAGE"
    "mkfs.$FS" -q "${mkfs_options[@]}" "$IMAGE" >/dev/null
    mount_volume "$MOUNTS/$((++VOLUME_COUNT))"
    mkdir "$DATA"
}

# mount_volume DIRECTORY
mount_volume() {
    export VOLUME=$1 DATA=$1/data STATE=$1/.dedupd
    mkdir -p "$VOLUME"
    mount -o "loop,$MOUNT_OPTIONS" "$IMAGE" "$VOLUME"
}

# move_volume DIRECTORY: mounts the current volume there instead.
move_volume() {
    umount "$VOLUME" && mount_volume "$1"
}

# Discards the current volume.
remove_volume() {
    umount "$VOLUME" && rm "$IMAGE"
}

# Writes out all that is pending and leaves the cache cold.
remount() {
    move_volume "$VOLUME"
}

# Prints the bytes in use by statfs(2), after a remount has written out all that was pending.
used_bytes() {
    remount && echo $(($(stat -f -c '(%b - %f) * %S' "$VOLUME")))
}

# assert_filesystem_is_sound KIND IMAGE: by its own checker, which changes nothing.
assert_filesystem_is_sound() {
    case $1 in
    btrfs) btrfs check --readonly --check-data-csum "$2" ;;
    xfs) xfs_repair -n -f -P -m 128 "$2" ;;
    ext4) e2fsck -f -n "$2" ;;
    esac >"$WORK/checker" 2>&1 || fail "$(<"$WORK/checker")"
}

# Prints the bytes that have been read from the volume's device.
device_reads() {
    awk '{ printf "%.0f\n", $3 * 512 }' "/sys/block/$(basename "$(findmnt -no SOURCE "$VOLUME")")/stat"
}
