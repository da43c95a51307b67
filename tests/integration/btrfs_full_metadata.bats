#!/usr/bin/env bats
# A pass on btrfs with no room for metadata.

load helpers/all
load helpers/full

setup() {
    make_small_volume
}

@test "a volume that is out of metadata space is not harmed" {
    mkdir "$VOLUME/inline"
    fill_leaving 0
    # Files this small are stored in metadata, which can no longer grow.
    zeros 512M | split -b 2000 -a 6 - "$VOLUME/inline/" 2>"$WORK/filling" || true
    assert_in filling 'no space'
    assert_pass_does_no_harm
}
