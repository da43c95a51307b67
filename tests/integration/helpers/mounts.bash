# A filesystem that is mounted in parts. Load it after helpers/all and helpers/images.

# make_part NAME: a subvolume on btrfs, and else a directory, at the top of the current volume.
make_part() {
    if [[ $FS == btrfs ]]; then
        btrfs -q subvolume create "$VOLUME/$1"
    else
        mkdir "$VOLUME/$1"
    fi
}

# mount_part NAME DIRECTORY
mount_part() {
    mkdir -p "$2"
    mount --bind "$VOLUME/$1" "$2"
}

# Mounts @ at SYSTEM and @home at HOMES, beside the whole volume.
make_parts() {
    SYSTEM=$MOUNTS/system HOMES=$MOUNTS/homes
    make_part @ && mount_part @ "$SYSTEM"
    make_part @home && mount_part @home "$HOMES"
}

# hide_top leaves only the parts mounted, and show_top mounts the whole volume again.
hide_top() {
    DEVICE=$(findmnt --noheadings --output SOURCE "$VOLUME")
    umount "$VOLUME"
}

show_top() {
    mount "$DEVICE" "$VOLUME"
}

# confined COMMAND...: runs a helper such as succeed where the top is out of reach, as it is in a
# container. Each mount then gets a state of its own.
confined() {
    launch_with setpriv --bounding-set -dac_read_search
    "$@"
    launch_with
}

# Prints the bytes in use by statfs(2), without a remount.
used_now() {
    sync -f "$1" && sync -f "$1" && echo $(($(stat -f -c '(%b - %f) * %S' "$1")))
}

# assert_states DIRECTORY...: those are all that have a state, of the whole volume.
assert_states() {
    assert_equal "$(find "$VOLUME" -name .dedupd -printf '%h\n' | sort | xargs)" "$*"
}
