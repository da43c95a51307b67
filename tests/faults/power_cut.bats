#!/usr/bin/env bats
# The disk as it is before each sync and rename of a command, and after its end: whatever the
# kernel has not written by then is lost.
# bats file_tags=long

load ../integration/helpers/all
load ../integration/helpers/intervene
load ../integration/helpers/images

setup() {
    make_scratch
    keep_disks_on xfs
    make_volume 400M
    equal_files whole 256K "$DATA"/{a,b}
    { noise one 1M && noise common 256K; } >"$DATA/c"
    { noise other 256K && noise common 256K; } >"$DATA/d"
    zeros 256K >"$DATA/zeros"
}

old_files() {
    fingerprint | grep -v /data/new
}

# cut_power_during ARGUMENT...: a clone of the image is taken in one step, so it is never torn.
cut_power_during() {
    remount
    old_files >"$WORK/before"
    mkdir "$DISKS/cuts"
    local cut="cp --reflink=always '$IMAGE' '$DISKS/cuts/'\$(ls '$DISKS/cuts' | wc -l)"
    intervene 'sync rename' each "$cut"
    succeed "$@"
    launch_with
    sh -c "$cut"
    umount "$VOLUME"
}

# after_each_cut FUNCTION: calls it on each copy, with `last` for the one after the end. Like a
# restart, mounting replays the journal.
after_each_cut() {
    local number count
    count=$(find "$DISKS/cuts" -type f | wc -l)
    assert "$count > 3"
    for ((number = 0; number < count; number++)); do
        echo "cut $number of $count"
        IMAGE=$DISKS/cuts/$number
        mount_volume "$VOLUME"
        old_files | diff "$WORK/before" -
        [[ ! -d $STATE ]] || assert_state_is_sound
        "$1" "$( ((number < count - 1)) || echo last)"
        umount "$VOLUME"
        assert_filesystem_is_sound "$FS" "$IMAGE"
    done
}

# assert_stored_after COMMAND BYTES
assert_stored_after() {
    succeed "$1" "$DATA"
    assert_json '.complete == true and .repairs == 0'
    assert_stored "$2" "$DATA" "$STATE/arena"
    assert_state_is_sound
}

pass_finishes() {
    assert_stored_after run "7 * 256 * KIB"
}

@test "a first pass" {
    cut_power_during run "$DATA"
    after_each_cut pass_finishes
}

collection_finishes() {
    succeed run "$DATA"
    assert_json '.repairs == 0'
    assert_stored_after gc "2 * 256 * KIB"
}

@test "a pass that forgets, releases and compacts, and shares new files" {
    succeed run "$DATA"
    rm "$DATA"/{a,b,c}
    noise other 256K >"$DATA/e"
    cut_power_during run "$DATA"
    after_each_cut collection_finishes
}

import_is_whole_or_absent() {
    [[ ! $1 && ! -e $DATA/new ]] || cmp "$WORK/new" "$DATA/new"
    succeed run "$DATA"
    assert_json '.repairs == 0'
}

@test "an import leaves the whole file or none" {
    succeed run "$DATA"
    { noise whole 256K && noise new 256K; } >"$WORK/new"
    cut_power_during import "$WORK/new" "$DATA/new"
    after_each_cut import_is_whole_or_absent
}

image_is_old_or_new() {
    succeed image verify "$STORE"
    succeed image pull --force "$STORE" image "$WORK/pulled"
    { [[ ! $1 ]] && cmp -s "$WORK/pulled" "$DATA/c"; } || cmp "$WORK/pulled" "$DATA/d"
}

@test "a push leaves a sound store, with the old image or the new" {
    STORE=$DATA/new-store
    succeed image push "$DATA/c" "$STORE" image
    cut_power_during image push --force "$DATA/d" "$STORE" image
    after_each_cut image_is_old_or_new
}
