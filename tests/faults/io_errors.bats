#!/usr/bin/env bats
# Each system call that changes the disk fails in turn.
# bats file_tags=long

load helper

@test "a pass survives EIO from any call" {
    sweep pass eio
}

@test "a collection survives EIO from any call" {
    sweep gc eio
}

@test "an import survives EIO from any call" {
    sweep import eio
}

@test "a push survives EIO from any call" {
    sweep push eio
}
