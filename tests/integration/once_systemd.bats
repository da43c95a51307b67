#!/usr/bin/env bats
# The package and its units under a real systemd, which is PID 1 of a container.
# bats file_tags=slow,plain,waits

load helpers/all
load helpers/mounts
load helpers/full
load fixtures/shipping

setup_file() {
    make_package
}

setup() {
    make_scratch
    FS=xfs make_volume # the container sees only the volumes that it starts with
    FS=btrfs make_volume
    make_root
    install -m 644 "$PACKAGE" "$ROOT/dedupd.deb"
    boot
    inside dpkg --install /dedupd.deb
}

teardown() {
    [[ ! ${INIT:-} ]] || inside journalctl --no-pager --lines 40 || true
    if [[ ${CGROUP:-} ]]; then
        cat "$WORK/console"
        echo 1 >"$CGROUP/cgroup.kill"
        wait_until grep -q 'populated 0' "$CGROUP/cgroup.events"
        find "$CGROUP" -depth -type d -delete
    fi
    remove_scratch
}

# Starts nothing of this system's but the journal. Sets CGROUP, and INIT to systemd's process ID.
boot() {
    local hierarchy
    in_root sh -c 'rm -rf /etc/systemd/system/* /lib/systemd/system/*.wants /etc/fstab \
        /etc/machine-id /lib/systemd/system-generators; systemd-machine-id-setup'
    hierarchy=$(findmnt --noheadings --first-only --types cgroup2 --output TARGET)
    CGROUP=$(mktemp -d "$hierarchy/dedupd-test.XXXXXX")
    "$TOOLS/boot-container" "$ROOT" "$CGROUP" "$MOUNTS" >"$WORK/console" 2>&1 3>&- &
    wait_until grep -q . "$CGROUP/payload/init.scope/cgroup.procs"
    INIT=$(head -n 1 "$CGROUP/payload/init.scope/cgroup.procs")
    wait_until inside systemctl is-active multi-user.target
    inside systemctl start systemd-journald.service
}

inside() {
    env -i PATH=/usr/sbin:/usr/bin:/sbin:/bin nsenter --target "${INIT:?}" --all --root --wd "$@"
}

# property NAME [UNIT]
property() {
    inside systemctl show --value --property "$1" "${2:-dedupd.service}"
}

# override UNIT LINE...: adds to its [Service].
override() {
    inside mkdir -p "/etc/systemd/system/$1.d"
    printf '%s\n' '[Service]' "${@:2}" | inside tee "/etc/systemd/system/$1.d/test.conf"
    inside systemctl daemon-reload
}

# configure PATH [LINE...]
configure() {
    printf '%s\n' '[volume test]' "path = $1" 'min-age = 1s' 'max-io-pressure = none' "${@:2}" |
        inside tee /etc/dedupd.conf.d/test.conf
}

# use_volume NUMBER
use_volume() {
    export VOLUME=$MOUNTS/$1 DATA=$MOUNTS/$1/data
}

# attach DIRECTORY: mounts the current volume there, in the container.
attach() {
    inside mkdir -p "$1"
    inside mount --bind "/volumes/${VOLUME##*/}" "$1"
}

# status_is FILTER
status_is() {
    inside dedupctl status --json >"$WORK/stdout"
    assert_json "$1"
}

# Files that only capabilities let root read and change.
private_copies() {
    equal_files "$1" 8M "$DATA/$1".{1,2}
    chmod 400 "$DATA/$1".{1,2}
    chmod 700 "$DATA"
    chown -R "$ORDINARY_USER" "$DATA"
}

# A timer has no next time while its service runs.
is_due_at() {
    property NextElapseUSecRealtime dedupd-nightly.timer >"$WORK/next"
    assert_in next " $1 "
}

has_cow_hint() {
    [[ $(xfs_io -r -c cowextsize "$1") == '[4096] '* ]]
}

has_ring() {
    inside sh -c 'ls -l /proc/[0-9]*/fd' 2>/dev/null | grep -F '[io_uring]'
}

# Two pings in a row are less than that many microseconds apart.
pings_within() {
    local first
    first=$(property WatchdogTimestampMonotonic)
    wait_until property_differs WatchdogTimestampMonotonic "$first" &&
        assert "$(property WatchdogTimestampMonotonic) - $first < $1"
}

property_differs() {
    [[ $(property "$1") != "$2" ]]
}

@test "the package starts a sandboxed daemon that answers anyone, and removal stops it" {
    assert_equal "$(property Type) $(property ActiveState)" 'notify active'
    assert_equal "$(property UnitFileState)" enabled
    assert_equal "$(property UnitFileState dedupd-nightly.timer)" disabled
    assert_equal "$(property ActiveState dedupd-nightly.timer)" inactive
    pid=$(property MainPID)
    inside setpriv --reuid "$ORDINARY_USER" dedupctl status --json >"$WORK/stdout"
    assert_json ".daemon.pid == $pid"

    inside cat "/proc/$pid/status" >"$WORK/process"
    assert_in process '^NoNewPrivs:\s1$'
    assert_in process '^CapEff:\s0+10a0000e$'
    for namespace in mnt net ipc uts; do # systemd goes on without those that it cannot make
        assert_equal "$(inside readlink /proc/{1,"$pid"}/ns/$namespace | uniq | wc -l)" 2
    done
    inside systemd-analyze security --threshold 40 dedupd.service
    inside systemd-analyze verify --man=no dedupd.service dedupd-nightly.{service,timer} \
        >"$WORK/verdict" 2>&1
    assert_empty verdict

    inside dpkg --install /dedupd.deb
    status_is ".daemon.running and .daemon.pid != $pid"
    inside dpkg --purge dedupd
    inside ps -e -o comm >"$WORK/processes"
    assert_not_in processes dedupd
    inside find /etc /run -name 'dedupd*' -not -path '/run/systemd/*' >"$WORK/left"
    assert_empty left
}

@test "the daemon feeds its watchdog, and one that hangs is replaced" {
    assert_equal "$(property WatchdogUSec)" 1min
    # Only the daemon is told of the short limit, so that a busy machine does not get it killed.
    override dedupd.service WatchdogSec=1h Environment=WATCHDOG_USEC=3000000
    inside systemctl restart dedupd.service
    for _ in 1 2 3; do wait_until pings_within 3000000; done

    override dedupd.service WatchdogSec=3s WatchdogSignal=KILL RestartSec=0
    inside systemctl restart dedupd.service
    pid=$(property MainPID)
    wait_until inside systemctl kill --kill-whom=main --signal STOP dedupd.service
    wait_until property_differs NRestarts 0
    wait_until status_is ".daemon.running and .daemon.pid != $pid"
}

@test "in its sandbox the daemon reads with io_uring, shares and collects, on btrfs and XFS" {
    # A call that the filter refuses now ends the process, so no fallback can hide it.
    override dedupd.service SystemCallErrorNumber=kill
    for place in 1:/usr/local/xfs 2:/home/btrfs; do
        use_volume "${place%:*}"
        attach "${place#*:}"
        private_copies a
        configure "${place#*:}/data" 'max-read-rate = 64K'
        inside systemctl restart dedupd.service
        wait_until has_ring
        configure "${place#*:}/data"
        inside systemctl restart dedupd.service
        wait_until assert_stored 8*MIB "$DATA"
        private_copies b
        wait_until assert_stored 16*MIB "$DATA"
        rm "$DATA"/*
        wait_until status_is '.volumes[0] | .arena_bytes == 0 and .state == "idle"'
        inside systemctl stop dedupd.service
        assert_equal "$(property Result)" success
    done
    inside journalctl --sync
    inside journalctl --unit dedupd.service >"$WORK/journal"
    assert_in journal 'serving 1 volume'
    assert_not_in journal 'signal|cannot|denied|not permitted'
}

@test "in its sandbox the daemon leases other users' files, and sets the hint of a running guest" {
    override dedupd.service SystemCallErrorNumber=kill
    use_volume 1
    attach /usr/local/xfs
    private_copies a
    configure /usr/local/xfs/data 'open-files = skip' 'scan-interval = 1s'
    inside systemctl restart dedupd.service
    wait_until assert_stored 8*MIB "$DATA"
    "$FIXTURES/overwrite_blocks" "$DATA/a.1" 10 >/dev/null 3>&- &
    wait_until has_cow_hint "$DATA/a.1"
    kill $!
}

@test "reload takes up a new volume, and fails on a bad file without harm" {
    pid=$(property MainPID)
    private_copies a
    attach /var/tmp/volume
    configure /var/tmp/volume/data
    inside systemctl reload dedupd.service
    wait_until assert_stored 8*MIB "$DATA"

    configure /var/tmp/volume/data 'min-aeg = 1s'
    assert_equal "$(inside systemctl reload dedupd.service || echo refused)" refused
    private_copies b
    wait_until assert_stored 16*MIB "$DATA"
    assert_equal "$(property MainPID)" "$pid"
}

@test "a filesystem that is mounted later is served, and can be unmounted again" {
    configure /srv/late/data
    inside systemctl restart dedupd.service
    pid=$(property MainPID)
    wait_until status_is '.volumes[0].state == "failed"'
    private_copies a
    attach /srv/late
    wait_until assert_stored 8*MIB "$DATA"

    wait_until inside umount /srv/late
    wait_until status_is '.volumes[0].state == "unmounted"'
    private_copies b
    attach /srv/late
    wait_until assert_stored 16*MIB "$DATA"
    assert_equal "$(property MainPID)" "$pid"
}

@test "it still works when narrowed to its volume, as the manual suggests" {
    attach /srv
    configure /srv/data
    private_copies a
    override dedupd.service ProtectSystem=strict ReadWritePaths=/srv
    inside systemctl restart dedupd.service
    wait_until assert_stored 8*MIB "$DATA"
}

@test "in its sandbox the daemon frees a full volume, also when narrowed to it" {
    attach /srv
    configure /srv/data 'min-age = 1h'
    for protection in no strict; do
        inside systemctl stop dedupd.service
        override dedupd.service SystemCallErrorNumber=kill "ProtectSystem=$protection" \
            ReadWritePaths=/srv
        rm -f "$VOLUME/filler"
        sync -f "$VOLUME"
        equal_files "$protection" 8M "$DATA/$protection".{1,2,3}
        sync -f "$VOLUME"
        fill_leaving 0
        inside systemctl start dedupd.service
        wait_until assert_stored 8*MIB "$DATA/$protection".*
        wait_until status_is '.volumes[0].state == "idle"'
    done
    inside journalctl --sync
    inside journalctl --unit dedupd.service >"$WORK/journal"
    assert_in journal 'temporary one in /var/tmp/'
    assert_in journal 'temporary one in /dev/shm/'
}

@test "narrowed to two mounts of a btrfs or an XFS, it keeps one state at the unmounted top" {
    override dedupd.service SystemCallErrorNumber=kill ProtectSystem=strict 'ReadWritePaths=/srv'
    for place in 1:xfs 2:btrfs; do
        use_volume "${place%:*}"
        for part in @ @home; do
            FS=${place#*:} make_part "$part"
            noise content 8M >"$VOLUME/$part/file"
            inside mkdir -p "/srv/$place/$part"
            inside mount --bind "/volumes/${VOLUME##*/}/$part" "/srv/$place/$part"
        done
        inside umount "/volumes/${VOLUME##*/}"
        configure "/srv/$place/@" "path = /srv/$place/@home"
        inside systemctl restart dedupd.service
        wait_until assert_stored 8*MIB "$VOLUME"/{@,@home}/file
        assert_states "$VOLUME"
        wait_until status_is '.volumes[0] | .state == "idle" and .arena_bytes > 0'
        inside dedupctl run --verbose "/srv/$place/@home" 2>"$WORK/stderr"
        assert_in stderr 'the daemon has run the pass'
    done
}

@test "the nightly service deduplicates in the same sandbox, with or without the daemon" {
    assert_equal "$(sed -n '/^Capability/,/^$/p' "$SOURCE/conf/systemd/dedupd-nightly.service")" \
        "$(sed -n '/^Capability/,/^$/p' "$SOURCE/conf/systemd/dedupd.service")"
    override dedupd-nightly.service SystemCallErrorNumber=kill
    attach /srv/volume
    configure /srv/volume/data 'min-age = 0'
    inside systemctl stop dedupd.service
    private_copies a
    inside systemctl start dedupd-nightly.service
    assert_stored 8*MIB "$DATA"

    inside systemctl start dedupd.service
    wait_until status_is '.volumes[0] | .state == "idle" and .watches > 0'
    inside dedupctl pause
    private_copies b
    inside systemctl start dedupd-nightly.service
    assert_stored 16*MIB "$DATA"

    inside systemctl enable --now dedupd-nightly.timer
    wait_until is_due_at 01:00:00
}
