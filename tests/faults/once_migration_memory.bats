#!/usr/bin/env bats
# Migrating a large catalog with little memory.
# bats file_tags=long

load ../integration/helpers/all
load ../migration/helper

@test "two million rows are moved and sorted within the smallest memory" {
    make_large_state 1G 2000000
    launch_with /usr/bin/time --format %M --output "$WORK/peak"
    succeed check --repair --memory 24M "$DATA"
    assert_rows_are_kept
    assert "$(<"$WORK/peak") <= 24 * KIB"
}
