#!/usr/bin/env bats
# The setting open-files. What it means on OCFS2 is in once_ocfs2_safety.bats.

load helpers/all
load helpers/intervene

# hold_mapped FILE: only a mapping keeps it open for writing, until MAPPER is killed.
hold_mapped() {
    "$FIXTURES/store_mapped" "$1" never >"$WORK/mapped" 3>&- &
    MAPPER=$!
    wait_until test -s "$WORK/mapped"
}

@test "by default a file that is open for writing is shared" {
    equal_files a 1M "$DATA"/{1,2}
    hold_mapped "$DATA/2"
    ctl run "$DATA"
    assert_stored "$MIB" "$DATA"
}

@test "with skip it is neither destination nor source, the others share, and it follows once closed" {
    for open in 1 2 3; do
        mkdir "$DATA/$open"
        equal_files "$open" 1M "$DATA/$open"/{1,2,3}
        rm -f "$WORK/mapped"
        hold_mapped "$DATA/$open/$open"
        ctl run --json --open-files skip "$DATA"
        assert_json '.skipped == {busy: 1}'
        assert_unshared "$DATA/$open/$open"
        assert_stored "2 * MIB" "$DATA/$open"
        ctl run --json --open-files skip "$DATA"
        assert_json '.blocks_logged == 0'

        kill "$MAPPER" && wait "$MAPPER"
        ctl run --open-files skip "$DATA"
        assert_stored "$MIB" "$DATA/$open"
    done
}

@test "a writer that breaks the lease waits for the dedupe call, and does not end the pass" {
    equal_files a 1M "$DATA"/{1,2}
    intervene dedupe 1 "(printf Z | dd of='$DATA/2' conv=notrunc status=none; touch '$WORK/written') &
        timeout 60 sh -c 'until grep \"BREAKING.*:$(stat -c %i "$DATA/2") \" /proc/locks; do sleep 0.05; done' >'$WORK/broken'"
    invoke run --json --open-files skip "$DATA"
    assert_status 0
    assert_in broken BREAKING
    wait_until test -e "$WORK/written"
    cmp "$DATA/1" <(noise a 1M)
    cmp "$DATA/2" <(printf Z && noise a 1M | tail -c +2)
}

@test "a file that cannot be leased is busy" {
    equal_files a 1M "$DATA"/{1,2}
    chown "$ORDINARY_USER" "$DATA"/{1,2}
    launch_with setpriv --bounding-set -lease
    ctl run --json --open-files skip "$DATA"
    assert_json '.skipped == {busy: 1} and .dedupe_calls == 0'
}
