#!/usr/bin/env bats
# Migrating the state to a later format. Here today's programs stand for the older release;
# tests/faults has the same with release 1.0.0.

load helpers/all
load ../migration/helper

layout_of_catalog() {
    sql "SELECT name, replace(sql, '\"', '') FROM sqlite_master ORDER BY name"
    sql 'SELECT * FROM pragma_user_version, pragma_auto_vacuum, pragma_page_size'
}

@test "the state of each release is migrated without reading a file, and equals a new one" {
    for release in "$RELEASES"/*/; do
        for programs in "$BUILD" "$LATER"; do
            export DEDUPCTL=$programs/dedupctl
            mount_release "$release"
            ctl run --json "$DATA"
            assert_json '.complete and .bytes_hashed == 0 and .repairs == 0'
            assert_in stderr 'migrating to format'
            assert_not_in stderr warning
            succeed history "$DATA"
            assert_json '[.passes[].command] == ["run", "gc", "run"]'
            assert_index_serves
            assert_empty stderr

            migrated=$(layout_of_catalog)
            rm -r "$STATE"
            succeed run "$DATA"
            assert_equal "$(layout_of_catalog)" "$migrated"
            remove_volume
        done
    done
}

# bats test_tags=slow
@test "gc, import, check --repair and the daemon migrate too" {
    noise import 64K >"$WORK/import"
    for command in gc import repair daemon; do
        mount_release
        case $command in
        gc) succeed gc "$DATA" ;;
        import) succeed import "$WORK/import" "$DATA/new" ;;
        repair) succeed check --repair "$DATA" && assert_json '.problems == []' ;;
        daemon)
            configure
            DEDUPD=$LATER/dedupd start_daemon
            wait_until volume_is '.next_scan != null and .state == "idle" and .bytes_saved > 0'
            stop_daemon
            cp "$WORK"/{dedupd.log,stderr}
            ;;
        esac
        assert_in stderr 'migrating to format'
        assert_pass_finishes
        assert_empty stderr
        remove_volume
    done
}

@test "the daemon alone shares again what has moved before the migration" {
    mount_release
    cp --reflink=never "$DATA/b" "$VOLUME/outside"
    xfs_io -c "dedupe -q $VOLUME/outside 0 0 1m" "$DATA/b"
    rm "$VOLUME/outside"
    assert_stored "2 * MIB" "$DATA"/{a,b}
    serve
    wait_stored MIB "$DATA"/{a,b}
}

@test "commands that only read leave the old format alone" {
    mount_release
    equal_files estimated 1M "$DATA"/{x,y}
    before=$(state_checksums)
    succeed status "$DATA"
    assert_json '.volumes[0] | .error == null and .last_pass.command == "gc" and .migration_due'
    succeed history "$DATA"
    assert_json '[.passes[].command] == ["run", "gc"]'
    refused 'awaits migration' check "$DATA"
    succeed estimate "$DATA"
    assert_json '.bytes_hashed == 2097152'
    assert_empty stderr
    assert_equal "$(state_checksums)" "$before"
}

@test "commands that only read leave an interrupted migration alone" {
    mount_release
    interrupt_migration
    before=$(state_checksums)
    succeed status "$DATA"
    assert_json '.volumes[0] | .error == null and .last_pass.command == "gc" and .migration_due'
    refused 'awaits migration' history "$DATA"
    refused 'awaits migration' check "$DATA"
    succeed estimate "$DATA"
    assert_in stderr 'all files are read'
    assert_equal "$(state_checksums)" "$before"
    assert_pass_finishes
}

@test "status says that a migration is due until it is done" {
    mount_release
    invoke status "$DATA"
    assert_in stdout 'Awaits migration'
    succeed run "$DATA"
    invoke status "$DATA"
    assert_not_in stdout migration
    succeed status "$DATA"
    assert_json '.volumes[0].migration_due == false'
}

@test "a migration that is stopped goes on with the next pass, without a warning" {
    mount_release
    signal_at rename 4 TERM
    invoke run --json "$DATA"
    launch_with
    assert_json '.complete == false'
    is_migration_unfinished
    succeed run "$DATA"
    assert_json '.complete and .bytes_hashed == 0 and .repairs == 0'
    assert_in stderr 'resuming the migration'
    assert_not_in stderr warning
    assert_index_serves
}

@test "the state of a pass that was killed is migrated" {
    mount_older_state
    equal_files killed 1M "$DATA"/{x,y}
    signal_at sync 3 KILL
    older invoke run "$DATA"
    launch_with
    assert_status 137
    succeed run "$DATA"
    assert_json '.complete and .bytes_hashed <= 2097152 and .repairs == 0'
    assert_stored MIB "$DATA"/{x,y}
    assert_index_serves
}

@test "files that format 1 has flagged or handed off are retried, without reading them" {
    mount_release
    sql "UPDATE files SET flags = flags | 8 WHERE name = CAST('a' AS BLOB);
        UPDATE files SET flags = flags | 64 WHERE name = CAST('unique' AS BLOB);
        INSERT INTO requests SELECT id, 7, 0, NULL FROM files WHERE name = CAST('imported' AS BLOB)"
    succeed check --repair "$DATA"
    assert_equal "$(sql 'SELECT DISTINCT CAST(name AS TEXT), flags & 72, event FROM deferred
        JOIN files ON id = start >> 34 ORDER BY name' | xargs)" 'a 0 1 imported 0 2 unique 0 3'
    succeed run "$DATA"
    assert_json '.bytes_hashed == 0 and .repairs == 0'
    assert "$(json .blocks_logged) * 4096 >= $(du -c --apparent-size -B1 "$DATA"/{a,unique} | tail -1 | cut -f1)"
    assert_deferred
    assert_state_is_sound
}

@test "a damaged log is repaired after the migration, without reading a file" {
    mount_release
    truncate -s 10 "$STATE"/logs/*
    succeed run "$DATA"
    assert_json '.complete and .bytes_hashed == 0 and .repairs == 1'
    assert_index_serves
}

# bats test_tags=slow
@test "a catalog that is damaged or lost is replaced by one of the later format" {
    for damage in 'truncate -s 20K' rm; do
        mount_release
        $damage "$STATE/catalog.db"
        succeed run "$DATA"
        assert_json '.complete and .bytes_hashed > 0 and .repairs == 1'
        older refused 'newer version' run --hash sha1 "$DATA"
        assert_pass_finishes
        remove_volume
    done
}

# bats test_tags=slow
@test "with too little space it says how much, and the older release can still use the state" {
    mount_older_state
    fill_leaving $((4 * MIB))
    before=$(state_checksums)
    refused 'too little free space to migrate.* so free [0-9.]+ MiB more' run "$DATA"
    free_what_is_lacking
    assert_equal "$(state_checksums)" "$before"
    older succeed check "$DATA"
    assert_pass_finishes
}

@test "duplicates on a full volume make the room for its migration" {
    mount_release
    equal_files filling 8M "$DATA"/filling.{1,2,3}
    remount
    fill_leaving 0
    succeed run "$DATA"
    assert_in stderr 'migrating to format'
    assert_not_in stderr ': cannot|space to migrate'
    assert_stored "8 * MIB" "$DATA"/filling.*
    assert_state_is_sound
}

# bats test_tags=slow
@test "space that only the arena holds is freed for the migration" {
    make_volume 400M
    equal_files deleted 24M "$DATA"/{a,b}
    older succeed run "$DATA"
    add_rows 30000 # so that it needs more than is free
    rm "$DATA"/{a,b}
    remount
    fill_leaving $((10 * MIB))
    succeed check --repair "$DATA"
    assert_in stderr 'migrating to format'
    assert_json '.ok and .problems == []'
    assert_state_is_sound
}

@test "an older release refuses the state during and after the migration" {
    assert_older_release_refuses_throughout
}

@test "a migration waits until the pass of an older host has ended" {
    assert_migration_waits_for_older_host
}

# bats test_tags=slow
@test "an older daemon that is running stops working on the volume" {
    assert_older_daemon_stops_working
}
