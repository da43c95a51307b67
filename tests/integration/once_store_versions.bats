#!/usr/bin/env bats
# An image store that several releases use.

load helpers/all
load helpers/images

setup() {
    make_scratch
    STORE=$WORK/store
}

@test "a command that has waited for the lock refuses a store that became newer meanwhile" {
    noise image 256K >"$WORK/image"
    push image
    exec {lock}<"$STORE/dedupd-store"
    flock "$lock"
    "$DEDUPCTL" image remove "$STORE" image >"$WORK/stdout" 2>"$WORK/stderr" {lock}<&- 3>&- &
    wait_until assert_in stderr 'waiting for another command'
    echo 'dedupd image store, version 999' >"$STORE/dedupd-store"
    exec {lock}<&-
    export STATUS=0
    wait $! || STATUS=$?
    assert_status 1
    assert_in stderr 'newer version'
    assert_names "$STORE/images" image
}
