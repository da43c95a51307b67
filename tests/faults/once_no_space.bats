#!/usr/bin/env bats
# The disk fills up at each system call that changes it, or a write falls short.
# bats file_tags=long

load helper

@test "a pass survives ENOSPC from any call on" {
    sweep pass enospc
}

@test "a collection survives ENOSPC from any call on" {
    sweep gc enospc
}

@test "an import survives ENOSPC from any call on" {
    sweep import enospc
}

@test "a push survives ENOSPC from any call on" {
    sweep push enospc
}

@test "a pass survives any short write" {
    sweep pass short
}

@test "a collection survives any short write" {
    sweep gc short
}

@test "an import survives any short write" {
    sweep import short
}

@test "a push survives any short write" {
    sweep push short
}
