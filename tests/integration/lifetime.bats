#!/usr/bin/env bats
# The first seeds of the lifetime test. `make lifetime` plays any others.
# bats file_tags=plain,slow

load helpers/all

setup() {
    make_scratch
}

@test "after each of twenty histories, used space is near that of a fresh copy" {
    BUILD=$BUILD TMPDIR=$WORK "$BATS_TEST_DIRNAME/../lifetime/run" --fs "$FS" --seeds 1-20 \
        --shrink no 3>&- | tee "$WORK/stdout"
    assert_in stdout '^20 passed, 0 failed$'
}
