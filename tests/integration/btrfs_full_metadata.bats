#!/usr/bin/env bats
# A pass on btrfs with no room for metadata.
# bats file_tags=slow

load helpers/all
load helpers/full

setup() {
    make_small_volume
}

@test "a volume that is out of metadata space is not harmed" {
    mkdir "$VOLUME/links"
    fill_leaving 0
    # The targets of symbolic links are stored in metadata, which can no longer grow.
    seq -f "$(printf '%03500d' 0)/%g" 20000 | xargs ln -s -t "$VOLUME/links" 2>"$WORK/filling" || true
    grep -q 'No space' "$WORK/filling"
    assert_pass_does_no_harm
    assert_in stderr 'space for metadata, which needs [0-9.]+ MiB more'
}
