#!/usr/bin/env bats
# A pass on XFS with free space, but no free inodes.

load helpers/all

setup() {
    make_scratch
}

@test "with no free inodes it says so, and as many as it asks for are enough" {
    make_volume 320M '-i maxpct=1'
    equal_files content 1M "$DATA"/{a,b}
    mkdir "$VOLUME/empty"
    (cd "$VOLUME/empty" && ! seq 8000 | xargs touch 2>/dev/null)
    ctl run "$DATA"
    assert_status 1
    assert_in stderr 'too few free inodes: the state needs up to [0-9]+ more'
    assert_not_in stderr temporary
    (cd "$VOLUME/empty" && seq "$(grep -oP 'up to \K[0-9]+' "$WORK/stderr")" | xargs rm)
    pass
    assert_stored MIB "$DATA"
}
