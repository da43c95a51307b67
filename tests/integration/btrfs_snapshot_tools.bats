#!/usr/bin/env bats
# The units that run a pass around Debian's snapper and btrbk, under a real systemd.
# bats file_tags=slow,plain,waits

load helpers/all
load helpers/mounts
load fixtures/shipping
load fixtures/container

BEFORE_SNAPPER=dedupd-before@snapper-timeline.service
BEFORE_BTRBK=dedupd-before@btrbk.service
AFTER_BTRBK=dedupd-after@btrbk.service

setup_file() {
    make_package
}

# The container has the volume RECEIVER at /backup. Of the current volume it has only the subvolume
# LIVE, at /srv, so that the top and the state are out of reach without open_by_handle_at().
setup() {
    make_scratch
    make_volume
    RECEIVER=$VOLUME
    make_volume
    LIVE=$VOLUME/live
    make_part live
    make_container
    inside systemctl stop dedupd.service
    inside sh -ec 'mkdir -p /srv /backup; mount --bind /volumes/1 /backup
        mount --bind /volumes/2/live /srv; umount /volumes/1 /volumes/2'
    set_up_snapper
    set_up_btrbk
    configure /srv 'min-age = 1h'
    # Like their timers, this keeps the services loaded. systemd would else forget their results.
    inside systemd-run --unit timers --remain-after-exit \
        --property 'After=snapper-timeline.service btrbk.service' true
}

teardown() {
    [[ ! ${FROZEN:-} ]] || fsfreeze --unfreeze "$FROZEN"
    remove_container
    remove_scratch
}

# Whatever this system has configured for snapper is dropped.
set_up_snapper() {
    inside sh -c 'rm -f /etc/snapper/configs/*; echo SNAPPER_CONFIGS=\"\" >/etc/default/snapper'
    inside snapper --no-dbus --config test create-config /srv
    inside systemctl start dbus.service
}

set_up_btrbk() {
    mkdir "$LIVE/.btrbk"
    inside rm -f /etc/btrbk.conf
    printf '%s\n' 'snapshot_dir /srv/.btrbk' 'target /backup/data' 'subvolume /srv' |
        inside tee /etc/btrbk/btrbk.conf
}

# A call that the sandbox refuses ends the pass, so no fallback can hide it. Nor may these services
# be refused for starting more often than a timer would start them.
enable_units() {
    local unit
    for unit in dedupd-{before,after}@.service; do
        drop_in "$unit" strict '[Service]' SystemCallErrorNumber=kill
    done
    for unit in {dedupd-before@,dedupd-after@,snapper-timeline,btrbk}.service; do
        drop_in "$unit" often '[Unit]' StartLimitIntervalSec=0
    done
    inside systemctl enable "$BEFORE_SNAPPER" "$BEFORE_BTRBK" "$AFTER_BTRBK"
}

has_no_jobs() {
    inside systemctl list-jobs --no-legend >"$WORK/jobs" && assert_empty jobs
}

# has_state UNIT STATE
has_state() {
    assert_equal "$(property ActiveState "$1")" "$2"
}

# assert_result UNIT RESULT: a unit that has never run would report success too.
assert_result() {
    assert "$(property InactiveExitTimestampMonotonic "$1") > 0" || return
    assert_equal "$(property Result "$1")" "$2"
}

# assert_order FIRST SECOND: the first unit's process ended before the second's began.
assert_order() {
    local ended began
    ended=$(property ExecMainExitTimestampMonotonic "$1")
    began=$(property ExecMainStartTimestampMonotonic "$2")
    assert "0 < $ended && $ended <= $began"
}

# Starts snapper's service as its timer does. Sets SNAPSHOT to the one that it must have made.
run_snapper() {
    inside systemctl start --no-block snapper-timeline.service
    await_snapper
}

await_snapper() {
    SNAPSHOT=$LIVE/.snapshots/$((++SNAPPER_RUNS))/snapshot
    wait_until test -d "$SNAPSHOT"
    wait_until has_state snapper-timeline.service inactive
    assert_result snapper-timeline.service success
}

# Starts btrbk's service as its timer does. Sets SNAPSHOT and BACKUP to what it must have made.
run_btrbk() {
    local name
    ls "$LIVE/.btrbk" >"$WORK/earlier"
    inside systemctl start --no-block btrbk.service
    wait_until has_no_jobs
    assert_result btrbk.service success
    name=$(find "$LIVE/.btrbk" -mindepth 1 -maxdepth 1 -printf '%f\n' | grep -vxFf "$WORK/earlier")
    SNAPSHOT=$LIVE/.btrbk/$name BACKUP=$RECEIVER/data/$name
    # A send leaves out the stubs of nested subvolumes.
    diff -r --exclude .snapshots --exclude .btrbk "$SNAPSHOT" "$BACKUP"
}

# uuid_of 'UUID'|'Parent UUID'|'Received UUID' SUBVOLUME
uuid_of() {
    btrfs subvolume show "$2" | sed -n "s/^\s*$1:\s*//p"
}

# Holds the volume's lock as another pass would, until descriptor 7 is closed.
lock_volume() {
    inside dedupctl run --quiet
    exec 7<"$STATE/locks/volume"
    flock 7
}

# transfer_thrice [SETTING]: with that setting on the receiver. Each transfer brings a new pair of
# 8 MiB files, and the first also 16 MiB that another client's backup has. Sets GROWTH, of the
# receiver's used space, and FIRST_BACKUP.
transfer_thrice() {
    local used round unit parent=-
    enable_units
    configure /srv '[volume backup]' 'path = /backup/data' "$@"
    make_part other
    noise common 16M >"$VOLUME/other/common"
    btrfs -q subvolume snapshot -r "$VOLUME/other" "$VOLUME/other.1"
    btrfs -q send "$VOLUME/other.1" | btrfs -q receive "$RECEIVER/data"
    used=$(used_now "$RECEIVER")
    noise common 16M >"$LIVE/common"

    for round in 1 2 3; do
        equal_files "$round" 8M "$LIVE/$round".{a,b}
        run_btrbk
        for unit in "$BEFORE_BTRBK" "$AFTER_BTRBK"; do assert_result "$unit" success; done
        assert_order "$BEFORE_BTRBK" btrbk.service
        assert_order btrbk.service "$AFTER_BTRBK"
        assert_stored 8*MIB "$SNAPSHOT/$round".*
        assert_equal "$(uuid_of 'Parent UUID' "$BACKUP")" "$parent"
        assert_equal "$(uuid_of 'Received UUID' "$BACKUP")" "$(uuid_of UUID "$SNAPSHOT")"
        assert_equal "$(btrfs property get "$BACKUP" ro)" ro=true
        parent=$(uuid_of UUID "$BACKUP")
        : "${FIRST_BACKUP:=${BACKUP##*/}}"
        noise "change $round" 4K | write_at "$LIVE/common" $((round * MIB))
    done
    # shellcheck disable=SC2034 # for assert
    GROWTH=$(($(used_now "$RECEIVER") - used))
}

@test "snapper waits for the pass, and its snapshot holds duplicates once" {
    equal_files a 16M "$LIVE"/a.{1,2}
    run_snapper
    assert_stored 32*MIB "$SNAPSHOT"/a.* # the package does not enable the unit

    enable_units
    lock_volume
    used=$(used_now "$VOLUME")
    equal_files b 16M "$LIVE"/b.{1,2}
    inside systemctl start --no-block snapper-timeline.service
    wait_until has_state "$BEFORE_SNAPPER" activating
    inside systemctl list-jobs >"$WORK/jobs"
    assert_in jobs 'snapper-timeline.service +start +waiting'
    exec 7<&-
    await_snapper
    assert_result "$BEFORE_SNAPPER" success
    assert_order "$BEFORE_SNAPPER" snapper-timeline.service
    assert_stored 16*MIB "$SNAPSHOT"/b.*
    assert "$(used_now "$VOLUME") - $used < 20 * MIB"
    assert_absent "$LIVE/.dedupd"

    # The daemon runs this pass, though its own would wait for min-age.
    inside systemctl start dedupd.service
    equal_files c 16M "$LIVE"/c.{1,2}
    run_snapper
    assert_stored 16*MIB "$SNAPSHOT"/c.*
}

@test "a pass that fails costs neither snapper nor btrbk a snapshot, nor does removing dedupd" {
    enable_units
    noise a 1M >"$LIVE/a"
    for configuration in '' '[volume test]\nmin-aeg = 1s' '[volume test]\npath = /srv/missing'; do
        printf '%b\n' "$configuration" | inside tee /etc/dedupd.conf.d/test.conf
        run_snapper
        run_btrbk
        for unit in "$BEFORE_SNAPPER" "$BEFORE_BTRBK" "$AFTER_BTRBK"; do
            assert_result "$unit" exit-code
        done
    done

    inside dpkg --remove dedupd
    run_snapper
    run_btrbk
    inside dpkg --purge dedupd
    inside find /etc -name 'dedupd-*' -type l >"$WORK/left"
    assert_empty left
}

@test "a pass that waits for the lock, hangs or never starts costs no snapshot" {
    enable_units
    inside systemd-analyze verify --man=no "$BEFORE_SNAPPER" "$BEFORE_BTRBK" "$AFTER_BTRBK" \
        >"$WORK/verdict" 2>&1
    assert_empty verdict
    for unit in dedupd-{before,after}@.service; do
        assert_equal "$(sed -n '/^Capability/,/^UMask/p' "$SOURCE/conf/systemd/$unit")" \
            "$(sed -n '/^Capability/,/^UMask/p' "$SOURCE/conf/systemd/dedupd.service")"
    done
    # Each case below shortens one of these limits.
    assert_equal "$(property TimeoutStartUSec "$BEFORE_SNAPPER")" '2min 30s'
    assert_equal "$(property TimeoutStopUSec "$BEFORE_SNAPPER")" 10s
    assert_equal "$(property JobTimeoutUSec "$BEFORE_SNAPPER")" 3min

    lock_volume
    override dedupd-before@.service Environment=MAX_TIME=1s
    run_snapper
    assert_result "$BEFORE_SNAPPER" success
    exec 7<&-

    # A daemon that never answers.
    override dedupd.service WatchdogSec=0
    inside systemctl start dedupd.service
    inside systemctl kill --signal STOP dedupd.service
    override dedupd-before@.service TimeoutStartSec=500ms TimeoutStopSec=200ms
    override dedupd-after@.service TimeoutStartSec=500ms TimeoutStopSec=200ms
    run_btrbk
    assert_result "$BEFORE_BTRBK" timeout
    assert_result "$AFTER_BTRBK" timeout
    inside systemctl kill --signal CONT dedupd.service
    inside systemctl stop dedupd.service

    # On a frozen filesystem, not even SIGKILL ends the pass.
    configure /backup/data
    FROZEN=$RECEIVER
    fsfreeze --freeze "$FROZEN"
    run_snapper
    assert_result "$BEFORE_SNAPPER" timeout

    # The administrator has ordered the pass after a unit that hangs.
    inside systemd-run --no-block --unit hanging --service-type oneshot sleep infinity
    drop_in "$BEFORE_SNAPPER" order '[Unit]' After=hanging.service JobTimeoutSec=500ms
    inside systemctl daemon-reload
    run_snapper
    has_state hanging.service activating
}

@test "btrbk's transfers stay incremental and equal, with passes on both sides" {
    transfer_thrice
    assert "GROWTH > 40 * MIB && GROWTH < 44 * MIB"

    # A target that is missing fails btrbk. The pass after it still runs, on the paths it is given.
    override "$AFTER_BTRBK" 'Environment="PATHS=/backup/one /backup/two"'
    mkdir "$RECEIVER"/{one,two}
    equal_files late 8M "$RECEIVER"/{one,two}/file
    mv "$RECEIVER"/{data,moved}
    inside systemctl start --no-block btrbk.service
    wait_until has_no_jobs
    assert_result btrbk.service exit-code
    assert_stored 8*MIB "$RECEIVER"/{one,two}
}

@test "with snapshots = share, the pass after btrbk frees what two backups have in common" {
    transfer_thrice 'snapshots = share'
    assert "GROWTH < 28 * MIB"
    assert_stored 16*MIB "$RECEIVER"/data/{other.1,"$FIRST_BACKUP"}/common
}
