#!/usr/bin/env bats
# Migrating a large catalog with little space.

load ../integration/helpers/all
load ../migration/helper

@test "the space that it asks for at the start is enough" {
    make_large_state 400M 200000
    remount
    fill_leaving $((10 * MIB))
    refused 'so free [0-9.]+ MiB more; the state keeps its old format' check --repair "$DATA"
    free_what_is_lacking
    succeed check --repair "$DATA"
    assert_rows_are_kept
}

@test "a disk that fills meanwhile stops it, and what the message asks for is enough" {
    make_large_state 400M 200000
    signal_at sync 14 KILL
    invoke check --repair --memory 24M "$DATA"
    launch_with
    is_migration_unfinished
    remount
    fill_leaving $((2 * MIB))
    refused 'so free [0-9.]+ MiB more; nothing is lost' check --repair "$DATA"
    free_what_is_lacking
    succeed check --repair "$DATA"
    assert_rows_are_kept
}
