#!/usr/bin/env bats
# The daemon under limits on inotify and memory, and without /proc/pressure. The limits are set in
# a namespace, so the machine's own do not change.

load helpers/all
load helpers/daemon
load helpers/namespaces

setup() {
    make_scratch
    FS=xfs make_volume 512M # btrfs refuses its tree searches in a user namespace
}

# serve_limited watches|instances LIMIT: serves DATA/{one,two,three} as three volumes.
serve_limited() {
    write_config '[volume one]' "path = $DATA/one" '[volume two]' "path = $DATA/two" \
        '[volume three]' "path = $DATA/three"
    wrap "$DEDUPD" --map-root-user "echo $2 >/proc/sys/user/max_inotify_$1"
    DEDUPD=$WORK/wrapped start_daemon
    wait_until all_are_idle
}

all_are_idle() {
    status_is 'all(.volumes[]; .state == "idle" and .next_scan != null and .pending_events == 0 and
        (.watches > 0 or .lacks_watches))' && has_no_worker
}

kernel_watches() {
    cat "/proc/$DAEMON_PID"/fdinfo/* | grep -c '^inotify wd:'
}

@test "all volumes together leave half of the inotify watches, with one notice" {
    mkdir -p "$DATA"/{one,two}/{1..80} "$DATA"/three/{1..4}
    serve_limited watches 100
    assert_json '[.volumes[].lacks_watches] == [true, true, false]'
    assert "$(kernel_watches) > 40 && $(kernel_watches) <= 50"
    assert_logged 1 'warning.*watches ran out'
    assert_logged 1 'half.*fs.inotify.max_user_watches'
    equal_files content 1M "$DATA"/three/4/{a,b}
    wait_stored MIB "$DATA"
}

@test "the daemon leaves half of the inotify instances, also after a reload" {
    mkdir "$DATA"/{one,two,three}
    serve_limited instances 4
    assert_logged 1 'warning.*fs.inotify.max_user_instances'
    ask reload
    wait_until all_are_idle
    assert_json '[.volumes[].watches] == [1, 1, 0]'
    assert_equal "$(find "/proc/$DAEMON_PID/fd" -lname '*inotify' | wc -l)" 2
}

@test "without pressure stall information there is one notice, if a volume asks for it" {
    configure
    wrap "$DEDUPD" --mount '[[ ! -d /proc/pressure ]] || mount -t tmpfs none /proc/pressure'
    DEDUPD=$WORK/wrapped start_daemon
    assert_logged 0 pressure
    configure 'max-io-pressure = 20%'
    for _ in 1 2; do
        ask reload
        assert_status 0
        assert_logged 1 'warning: max-io-pressure has no effect.*psi=1'
    done
}

# cached_at_first_share FILE: the bytes of DATA that are cached when a pass first shares, with that
# file of a cgroup v2 tree set to 64 MiB.
cached_at_first_share() {
    wrap_in_cgroup "$1" $((64 * MIB))
    rm -rf "$STATE" "${DATA:?}"/* "$WORK/cached"
    for pair in {1..24}; do equal_files "$pair" 2M "$DATA/$pair".{a,b}; done
    remount
    INTERVENE_CALL=dedupe INTERVENE_AT=1 DEDUPCTL=$WORK/wrapped \
        INTERVENE_COMMAND="fincore --bytes --noheadings --output RES ${DATA@Q}/* >${WORK@Q}/cached" \
        invoke run "$DATA" >&2
    assert_status 0 && assert_stored "48 * MIB" "$DATA" && awk '{ sum += $1 } END { print sum }' "$WORK/cached"
}

@test "rounds fit memory.high, of the process's cgroup or of one above it" {
    for file in slice/unit/memory.high slice/memory.high; do
        cached=$(cached_at_first_share "$file")
        assert "$cached > 0 && $cached <= 64 * MIB"
    done
}
