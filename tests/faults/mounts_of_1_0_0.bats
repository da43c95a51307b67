#!/usr/bin/env bats
# The states that release 1.0.0 itself has left on the mounts of one filesystem.
# bats file_tags=long

load ../integration/helpers/all
load ../integration/helpers/images
load ../integration/helpers/mounts

@test "the largest is migrated without reading its files, even over a smaller one at the top" {
    make_parts
    mkdir "$SYSTEM/vms"
    equal_files content 4M "$SYSTEM"/vms/{a,b} "$HOMES"/{a,b} "$DATA"/{a,b}
    noise unique 16M >"$SYSTEM/vms/unique"
    DEDUPCTL=$BUILD/tests/1.0.0/build/dedupctl succeed run --share-between directory \
        "$SYSTEM" "$HOMES" "$DATA"
    assert_states "$VOLUME" "$VOLUME/@" "$VOLUME/@home"
    hide_top
    succeed run --share-between directory "$SYSTEM"
    assert_json '.files_scanned == 3 and .bytes_hashed == 0 and .repairs == 0'
    show_top
    assert_states "$VOLUME"
    before=$(used_now "$VOLUME")
    succeed run "$VOLUME"
    assert "$before - $(used_now "$VOLUME") > 7 * MIB"
    succeed check "$VOLUME"
}
