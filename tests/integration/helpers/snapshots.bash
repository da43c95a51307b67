# btrfs snapshots, and the space that they hold. Load it after helpers/all.

# What the state and the metadata of a few subvolumes may take.
OVERHEAD=$((3 * MIB / 2))

# make_live_volume [SIZE [MKFS_OPTIONS [MOUNT_OPTIONS]]]: make_volume, with a subvolume LIVE in
# DATA. Sets EMPTY to the space that this uses.
make_live_volume() {
    make_volume "$@"
    export LIVE=$DATA/live
    btrfs -q subvolume create "$LIVE"
    EMPTY=$(used_bytes)
}

# snapshot SUBVOLUME PATH...: a read-only snapshot at each path.
snapshot() {
    local path
    for path in "${@:2}"; do btrfs -q subvolume snapshot -r "$1" "$path"; done
}

# writable_snapshot SUBVOLUME PATH...
writable_snapshot() {
    local path
    for path in "${@:2}"; do btrfs -q subvolume snapshot "$1" "$path"; done
}

# expire SNAPSHOT...: deletes them, and waits until btrfs has freed what they held.
expire() {
    btrfs -q subvolume delete --commit-after "$@"
    wait_until deletions_are_done
}

# A sync wakes the cleaner, which otherwise sleeps for 30 seconds.
deletions_are_done() {
    btrfs -q filesystem sync "$VOLUME" && [[ ! $(btrfs subvolume list -d "$VOLUME") ]]
}

# show_expiry SUBVOLUME: a pass sees a snapshot of it, which is then deleted.
show_expiry() {
    snapshot "$1" "$VOLUME/expiring"
    ctl run "$DATA"
    assert_status 0
    expire "$VOLUME/expiring"
}

# transfer SNAPSHOT DIRECTORY [PARENT]: btrfs send and receive.
transfer() {
    btrfs -q send -f "$WORK/stream" ${3:+-p "$3"} "$1"
    btrfs -q receive -f "$WORK/stream" "$2"
}

# partly_equal SEED COMMON OWN FILE...: each is one extent that starts with the same COMMON bytes,
# and ends with OWN bytes that no other has.
partly_equal() {
    local file
    for file in "${@:4}"; do
        { noise "$1" "$2" && noise "$1 ${file#"$MOUNTS"}" "$3"; } |
            dd of="$file" bs=32M iflag=fullblock conv=fsync status=none
    done
}

# share [ARGUMENT...]: `pass` with snapshots = share. No subvolume's flag or UUIDs may change.
share() {
    local before
    before=$(subvolume_identities)
    pass --snapshots share "${@:-$DATA}"
    assert_equal "$(subvolume_identities)" "$before"
}

# Lists all subvolumes but the state with their UUIDs, and then those that are read-only.
subvolume_identities() {
    { btrfs subvolume list -uqR "$VOLUME" && btrfs subvolume list -r "$VOLUME"; } |
        sed -E '/\.dedupd/d; s/ gen [0-9]+//'
}

subvolume_id() {
    btrfs inspect-internal rootid "$1"
}

# remember_layout PATH...: assert_layout_kept then fails if any data under the paths has moved.
remember_layout() {
    REMEMBERED=("$@")
    LAYOUT=$(extents layout "$@")
}

assert_layout_kept() {
    assert_equal "$(extents layout "${REMEMBERED[@]}")" "$LAYOUT"
}

# assert_used BYTES [AT_MOST]: by statfs(2), the volume holds so much more than EMPTY, and OVERHEAD.
# It does not remount, so a daemon may be running.
assert_used() {
    local used
    btrfs -q filesystem sync "$VOLUME" && btrfs -q filesystem sync "$VOLUME" || return
    # shellcheck disable=SC2034 # assert reads it
    used=$(($(stat -f -c '(%b - %f) * %S' "$VOLUME") - EMPTY))
    assert "used >= ($1) - 256 * KIB && used <= (${2:-$1}) + $OVERHEAD"
}

# assert_volume_status FILTER: it is true of the current volume in `status --json`.
assert_volume_status() {
    invoke status --json "$DATA"
    assert_status 0
    assert_json ".volumes[0] | $1"
}

assert_nothing_awaited() {
    assert_volume_status '.bytes_awaiting_snapshots == 0 and
        .bytes_rewritten_under_snapshots == 0 and .awaited_snapshots == []'
}

# The last pass found nothing to do.
assert_no_work() {
    assert_json '.bytes_hashed == 0 and .blocks_logged == 0 and .dedupe_calls == 0'
}
