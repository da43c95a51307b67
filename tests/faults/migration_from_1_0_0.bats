#!/usr/bin/env bats
# Release 1.0.0 itself beside a later one, and a migration of its state that is cut short anywhere.
# bats file_tags=long

load ../integration/helpers/all
load ../migration/helper

export OLDER=$BUILD/tests/1.0.0/build

@test "1.0.0 refuses the state during and after the migration" {
    assert_older_release_refuses_throughout
}

@test "1.0.0 leaves the arena of a later format alone on a full disk" {
    assert_older_release_refuses_on_a_full_disk
}

@test "a migration waits until the pass of 1.0.0 has ended" {
    assert_migration_waits_for_older_host
}

@test "a daemon of 1.0.0 that is running stops working on the volume" {
    assert_older_daemon_stops_working
}

# gc merges the logs of the stopped pass, and defers their matches.
@test "what 1.0.0 has deferred is shared after the migration, without reading a file" {
    make_volume
    equal_files content 12M "$DATA"/{a,b,c}
    signal_at dedupe 1 TERM
    older invoke run "$DATA"
    launch_with
    older succeed gc "$DATA"
    assert "$(sql 'SELECT count(*) FROM files WHERE flags & 8') > 0"
    assert_pass_finishes
    assert_stored "12 * MIB" "$DATA"
    assert_deferred
}

# 1.0.0 either finds its own format sound, or refuses it. Then the later release finishes.
assert_both_releases_cope() {
    older invoke check --repair --json "$DATA"
    if assert_status 0 2>/dev/null; then
        assert_json '.problems == []'
    else
        assert_in stderr 'newer version'
        assert_absent "$STATE/catalog.damaged.db"
    fi
    assert_pass_finishes
}

# next_call N: each of the first calls, which exclude older releases, and then every fifth.
# FAULT_STRIDE=1 takes all.
next_call() {
    echo $(($1 < 12 ? $1 + 1 : $1 + ${FAULT_STRIDE:-5}))
}

@test "a kill before a sync or a rename loses nothing" {
    keep_disks_on tmpfs
    mount_release
    cp -a --reflink=auto "$STATE" "$VOLUME/old-state"
    for ((call = 1; ; call = $(next_call "$call"))); do
        rm -r "$STATE"
        cp -a --reflink=auto "$VOLUME/old-state" "$STATE"
        signal_at 'sync rename' "$call" KILL
        invoke check --repair "$DATA"
        launch_with
        intervened || break
        assert_both_releases_cope
    done
    assert "call > 50"
}

# A clone of the image is taken in one step. Like a restart, mounting it replays the journal.
@test "a power cut before a sync or a rename loses nothing" {
    keep_disks_on xfs
    mount_release
    mkdir "$DISKS/cuts"
    intervene 'sync rename' each "cp --reflink=always '$IMAGE' '$DISKS/cuts/'\$(ls '$DISKS/cuts' | wc -l)"
    succeed check --repair "$DATA"
    launch_with
    umount "$VOLUME"
    cuts=("$DISKS"/cuts/*)
    assert "${#cuts[@]} > 50"
    for ((call = 0; call < ${#cuts[@]}; call = $(next_call "$call"))); do
        IMAGE=$DISKS/cuts/$call
        mount_volume "$VOLUME"
        assert_both_releases_cope
        remove_volume
    done
}
