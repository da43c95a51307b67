#!/usr/bin/env bats
# The package and its units under a real systemd, which is PID 1 of a container.
# bats file_tags=slow,plain,waits

load helpers/all
load helpers/mounts
load helpers/full
load fixtures/shipping
load fixtures/container

setup_file() {
    make_package
}

setup() {
    make_scratch
    FS=xfs make_volume
    FS=btrfs make_volume
    make_container
}

teardown() {
    remove_container
    remove_scratch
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
        configure "${place#*:}/data" 'max-read-rate = 64K' 'hash = xxh3'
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
