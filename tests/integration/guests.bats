#!/usr/bin/env bats
# Guest filesystems at work in disk images, while the daemon shares those images.
# SOAK_SECONDS makes it go on for so long, and SOAK_LOG names a file for the figures of each round.
# bats file_tags=slow

load helpers/all
load helpers/daemon

GUESTS=(ext4 xfs btrfs)

# One guest bypasses the host's page cache, as virtual machines often do. XFS takes that only in
# whole blocks. A device that is detached while in use goes with its mount.
mount_guests() {
    local kind device
    mkdir -p "${GUESTS[@]/#/$WORK/running/}"
    device=$(losetup --find --show --direct-io=on --sector-size 4096 "$DATA/ext4.img")
    mount "$device" "$WORK/running/ext4" || true
    losetup --detach "$device"
    mountpoint --quiet "$WORK/running/ext4"
    for kind in xfs btrfs; do mount -o loop "$DATA/$kind.img" "$WORK/running/$kind"; done
}

# churn_guests ROUND: all get the same new files, beside those of the round before.
churn_guests() {
    local kind job running=()
    for kind in "${GUESTS[@]}"; do
        rm -rf "$WORK/running/$kind/$(($1 - 2))"
        fstrim "$WORK/running/$kind"
        mkdir "$WORK/running/$kind/$1"
        "$TOOLS/churn" "$WORK/running/$kind/$1" "$1" 50 >/dev/null 3>&- &
        running+=($!)
    done
    for job in "${running[@]}"; do wait "$job"; done
}

has_shared_more_than() {
    volume_is ".bytes_saved > $1"
}

# Keeps the largest resident size of any worker in $WORK/peak, in KiB.
watch_workers() {
    local worker peak=0 now
    while sleep 1; do
        for worker in $(workers); do
            now=$(awk '$1 == "VmHWM:" { print $2 }' "/proc/$worker/status" 2>/dev/null) || continue
            ((${now:-0} <= peak)) || echo $((peak = now)) >>"$WORK/peak"
        done
    done
}

descriptors() {
    find "/proc/$DAEMON_PID/fd" -mindepth 1 -not -lname 'socket:*' | wc -l
}

holds_descriptors() {
    assert_equal "$(descriptors)" "$1"
}

state_bytes() {
    du --summarize --block-size 1 --exclude 'arena*' "$STATE" 2>/dev/null | cut -f 1
}

@test "guests pass their own checkers and keep their files, and state and descriptors stay bounded" {
    remove_volume
    make_volume 4G
    for kind in "${GUESTS[@]}"; do
        truncate -s 512M "$DATA/$kind.img"
        "mkfs.$kind" -q "$DATA/$kind.img" >/dev/null
    done
    sync -f "$DATA"
    mount_guests
    serve 'scan-interval = 1s'
    held=$(descriptors)
    echo 0 >"$WORK/peak"
    watch_workers 3>&- &
    watcher=$!

    end=$((SECONDS + ${SOAK_SECONDS:-0}))
    for ((round = 1; round <= 2 || SECONDS < end; round++)); do
        wait_until volume_is '.state == "idle"' # during a pass, the figure is provisional
        saved=$(json .volumes[0].bytes_saved)
        churn_guests "$round"
        wait_until has_shared_more_than "$saved + 1048576"
        echo "$FS round $round: daemon $(ps -o rss= -p "$DAEMON_PID") KiB," \
            "workers $(tail -n 1 "$WORK/peak") KiB, $(descriptors) descriptors," \
            "state $(state_bytes) bytes" | tee -a "${SOAK_LOG:-/dev/null}"
        wait_until holds_descriptors "$held"
    done
    kill "$watcher"
    assert_logged 0 'warning|error|repair|volume test: .*cannot'
    stop_daemon

    "$FIXTURES/fingerprint" "$WORK/running" >"$WORK/cached"
    umount "$WORK/running"/*
    pass
    assert "$(state_bytes) <= $(extents mapped "$DATA") / 100 + MIB"
    invoke check "$DATA"
    assert_status 0
    for kind in "${GUESTS[@]}"; do assert_filesystem_is_sound "$kind" "$DATA/$kind.img"; done
    mount_guests
    "$FIXTURES/fingerprint" "$WORK/running" | diff "$WORK/cached" -
}
