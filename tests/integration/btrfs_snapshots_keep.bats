#!/usr/bin/env bats
# snapshots = keep, the default: read-only snapshots stay as they are, and space returns as they
# expire.

load helpers/all
load helpers/estimate
load helpers/full
load helpers/snapshots

setup() {
    make_scratch
    make_live_volume
}

# rotate DAYS DIRECTORY: each day has a snapshot, which is kept for two days, and a pass, which
# must leave the extents of the snapshots alone.
rotate() {
    local day
    for ((day = 0; day < $1; day++)); do
        snapshot "$LIVE" "$2/day-$day"
        ((day < 2)) || expire "$2/day-$((day - 2))"
        remember_layout "$2"/day-*
        ctl run --json "$DATA"
        assert_json '.complete and .repairs == 0'
        assert_layout_kept
    done
}

@test "equal files under rotating snapshots take the space of one once the first has expired" {
    equal_files content 8M "$LIVE"/{a,b}
    rotate 3 "$VOLUME"
    assert_used "8 * MIB"
}

@test "partly equal files under rotating snapshots give their saving as those expire" {
    for name in a b c; do
        for part in {1..8}; do noise "$part" 768K && noise "$name $part" 256K; done >"$LIVE/$name"
    done
    rotate 5 "$VOLUME"
    assert_used "6 * MIB + 3 * 2 * MIB"
}

@test "rotating snapshots inside the paths are not changed either, and the saving arrives" {
    equal_files whole 4M "$LIVE"/{a,b}
    partly_equal part 4M 2M "$LIVE"/{c,d}
    rotate 5 "$DATA"
    assert_used "4 * MIB + 4 * MIB + 2 * 2 * MIB"
}

@test "live files are shared under a snapshot, so deleting it frees the space without a pass" {
    equal_files content 8M "$LIVE"/{a,b}
    snapshot "$LIVE" "$VOLUME/snapshot"
    remember_layout "$VOLUME/snapshot"
    pass --snapshots keep "$DATA"
    assert_layout_kept
    assert_stored "8 * MIB" "$LIVE"
    assert_freed 0
    assert_report_matches_df
    expire "$VOLUME/snapshot"
    assert_used "8 * MIB"
}

@test "a template and its writable snapshots inside the paths keep one copy" {
    equal_files content 8M "$LIVE"/{a,b}
    writable_snapshot "$LIVE" "$DATA"/container-{1,2,3}
    pass
    assert_used "8 * MIB"
    assert_report_matches_df
}

@test "writable snapshots inside the paths are shared although a read-only one holds their extents" {
    equal_files content 8M "$LIVE"/{a,b}
    writable_snapshot "$LIVE" "$DATA"/container-{1,2}
    snapshot "$LIVE" "$VOLUME/snapshot"
    remember_layout "$VOLUME/snapshot"
    pass
    assert_layout_kept
    assert_stored "8 * MIB" "$DATA"
    expire "$VOLUME/snapshot"
    assert_used "8 * MIB"
}

@test "a writable snapshot outside the paths is left alone and waited for" {
    equal_files content 8M "$LIVE"/{a,b}
    writable_snapshot "$LIVE" "$VOLUME/timeshift"
    remember_layout "$VOLUME/timeshift"
    pass
    assert_layout_kept
    assert_stored "8 * MIB" "$LIVE"
    assert_volume_status "[.awaited_snapshots[].id] == [$(subvolume_id "$VOLUME/timeshift")]"
    expire "$VOLUME/timeshift"
    assert_used "8 * MIB"
}

@test "a snapshot that is newer than some reflinked extents but does not hold them is no obstacle" {
    partly_equal content 8M 2M "$DATA"/{a,b}
    snapshot "$LIVE" "$VOLUME/snapshot"
    for name in a b; do
        cp --reflink=always "$DATA/$name" "$LIVE/$name"
        cp --reflink=always "$DATA/$name" "$LIVE/$name-link"
        rm "$DATA/$name"
    done
    pass
    assert_used "8 * MIB + 2 * 2 * MIB"
    assert_nothing_awaited
}

@test "reflinked extents that only a deleted snapshot held are free of the older one that stays" {
    snapshot "$LIVE" "$VOLUME/older"
    partly_equal content 8M 2M "$LIVE"/{a,b}
    for name in a b; do cp --reflink=always "$LIVE/$name" "$LIVE/$name-link"; done
    snapshot "$LIVE" "$VOLUME/newer"
    expire "$VOLUME/newer"
    pass
    assert_used "8 * MIB + 2 * 2 * MIB"
    assert_nothing_awaited
}

@test "data that a snapshot took before it reached min-age is shared later" {
    equal_files content 8M "$LIVE"/{a,b}
    pass --min-age 1h "$DATA"
    snapshot "$LIVE" "$VOLUME/snapshot"
    pass --min-age 1h "$DATA"
    assert_stored "16 * MIB" "$LIVE"
    truncate -s 7200 "$WORK/clock"
    launch_with env LD_PRELOAD="$FIXTURES/preload_clock.so" CLOCK_FILE="$WORK/clock"
    pass --min-age 1h "$DATA"
    assert_stored "8 * MIB" "$LIVE"
    expire "$VOLUME/snapshot"
    assert_used "8 * MIB"
}

@test "nothing is rewritten under snapshots until one of them has been seen to expire" {
    partly_equal content 8M 4M "$LIVE"/{a,b}
    for day in 1 2 3; do
        snapshot "$LIVE" "$VOLUME/day-$day"
        pass
        assert_json '.bytes_rewritten == 0'
    done
    assert_used "24 * MIB"

    expire "$VOLUME/day-1"
    remember_layout "$VOLUME"/day-*
    pass
    assert_layout_kept
    assert_json ".bytes_rewritten == 4 * $MIB"
    assert_report_matches_df
    assert_stored "16 * MIB" "$LIVE"
    expire "$VOLUME"/day-*
    assert_used "16 * MIB"
}

@test "the expiry of one subvolume's snapshots allows no rewriting in another" {
    btrfs -q subvolume create "$DATA/archive"
    partly_equal rotated 4M 2M "$LIVE"/{a,b}
    partly_equal archived 4M 2M "$DATA"/archive/{a,b}
    snapshot "$LIVE" "$VOLUME/recent"
    snapshot "$DATA/archive" "$VOLUME/for-ever"
    show_expiry "$LIVE"
    pass
    assert_json ".bytes_rewritten == 2 * $MIB"
    assert_stored "8 * MIB" "$LIVE"
    assert_stored "12 * MIB" "$DATA/archive" "$VOLUME/for-ever"
}

@test "all passes together rewrite a tenth of the free space at most, and go on after expiry" {
    make_live_volume 512M
    for pair in {1..6}; do partly_equal "$pair" 2M 2M "$LIVE/$pair"-{a,b}; done
    snapshot "$LIVE" "$VOLUME/day-0"
    show_expiry "$LIVE"
    fill_leaving $((70 * MIB))
    before=$(used_bytes)
    tenth=$(($(stat -f -c '%a * %S' "$VOLUME") / 10))
    assert "tenth > 5 * MIB && tenth < 9 * MIB"
    for _ in 1 2 3; do
        pass
        assert "$(used_bytes) - $before <= tenth + 256 * KIB"
    done
    assert_volume_status ".bytes_rewritten_under_snapshots | . >= 4 * $MIB and . <= $tenth"

    for day in 1 2 3; do
        snapshot "$LIVE" "$VOLUME/day-$day"
        expire "$VOLUME/day-$((day - 1))"
        pass
        assert "$(used_bytes) - $before <= tenth + 256 * KIB"
    done
    assert "$before - $(used_bytes) >= 6 * 2 * MIB - MIB"
}

@test "status names the newest snapshot that holds the space, until none does" {
    equal_files content 8M "$LIVE"/{a,b}
    snapshot "$LIVE" "$VOLUME"/{monday,tuesday}
    pass
    snapshot "$LIVE" "$VOLUME/wednesday"
    for name in tuesday monday; do
        pass
        assert_volume_status ".bytes_awaiting_snapshots == 8 * $MIB and
            .bytes_rewritten_under_snapshots == 0 and (.awaited_snapshots | length == 1 and (.[0] |
            .id == $(subvolume_id "$VOLUME/$name") and .bytes == 8 * $MIB and
            (.path | endswith(\"$name\"))))"
        invoke status "$DATA"
        assert_in stdout "$name"
        assert_not_in stdout wednesday
        expire "$VOLUME/$name"
    done
    pass
    assert_used "8 * MIB"
    assert_nothing_awaited
    invoke status "$DATA"
    assert_not_in stdout 'monday|tuesday|wednesday'
}

@test "status shows what was rewritten under a snapshot, and what its expiry then frees" {
    partly_equal content 8M 4M "$LIVE"/{a,b}
    snapshot "$LIVE" "$VOLUME/snapshot"
    show_expiry "$LIVE"
    pass
    assert_used "28 * MIB"
    assert_volume_status ".bytes_rewritten_under_snapshots == 4 * $MIB and
        .bytes_awaiting_snapshots == 12 * $MIB"
    expire "$VOLUME/snapshot"
    pass
    assert_used "16 * MIB"
    assert_nothing_awaited
}

@test "status lists the eight snapshots that hold most, largest first, and sums all" {
    for size in 3 9 1 7 5 10 2 8 4 6; do
        btrfs -q subvolume create "$DATA/$size"
        equal_files "$size" $((size * 256 * KIB)) "$DATA/$size"/{a,b}
        snapshot "$DATA/$size" "$VOLUME/holds-$size"
    done
    pass
    assert_volume_status ".bytes_awaiting_snapshots == 55 * 256 * $KIB and
        [.awaited_snapshots[] | [(.path | sub(\".*/\"; \"\")), .bytes]] ==
        [range(10; 2; -1) | [\"holds-\\(.)\", . * 256 * $KIB]]"
}

@test "an estimate counts only what a pass frees now, and predicts rewriting under a snapshot" {
    equal_files whole 4M "$LIVE"/{a,b}
    partly_equal part 4M 2M "$LIVE"/{c,d}
    snapshot "$LIVE" "$VOLUME/snapshot"
    equal_files first 8M "$LIVE"/{e,f}
    predict "7 * MIB"
    assert "FREED <= 8 * MIB"

    show_expiry "$LIVE"
    equal_files second 8M "$LIVE"/{g,h}
    predict "5 * MIB"
    assert_json ".bytes_rewritten == 2 * $MIB"
}

@test "a wrong value of the setting is refused, and the right ones are named" {
    equal_files content 1M "$LIVE"/{a,b}
    ctl run --snapshots delete "$DATA"
    assert_status 2
    assert_in stderr 'snapshots.*keep.*share'
    printf '%s\n' '[volume test]' "path = $DATA" 'snapshots = yes' >"$WORK/wrong.conf"
    ctl run --config "$WORK/wrong.conf"
    assert_status 2
    assert_in stderr 'wrong\.conf.*3.*snapshots.*keep.*share'
    assert_unshared "$DATA"
}

@test "deleting a served clone, or a snapshot of one, allows no rewriting in the template" {
    partly_equal part 4M 2M "$LIVE"/{c,d}
    snapshot "$LIVE" "$VOLUME/permanent"
    writable_snapshot "$LIVE" "$DATA/container"
    show_expiry "$DATA/container"
    expire "$DATA/container"
    pass
    assert_json '.bytes_rewritten == 0'
    assert_volume_status '.bytes_awaiting_snapshots > 0'
}

@test "duplicates that a rollback brings back are shared again" {
    equal_files content 8M "$LIVE"/{a,b}
    snapshot "$LIVE" "$VOLUME/before"
    pass
    writable_snapshot "$VOLUME/before" "$VOLUME/restored"
    expire "$LIVE" "$VOLUME/before"
    mv "$VOLUME/restored" "$LIVE"
    pass
    assert_json '.bytes_hashed == 0'
    assert_used "8 * MIB"
}

@test "the files of a served subvolume are forgotten when it is deleted after a rollback" {
    equal_files content 8M "$LIVE"/{a,b}
    pass "$LIVE"
    writable_snapshot "$LIVE" "$VOLUME/restored"
    mv "$LIVE" "$VOLUME/old"
    mv "$VOLUME/restored" "$LIVE"
    pass "$LIVE"
    rm "$LIVE"/{a,b}
    expire "$VOLUME/old"
    pass "$LIVE"
    assert_used 0
}
