#!/usr/bin/env bats
# Each allocation fails in turn. Of those inside SQLite and OpenSSL, every STRIDE-th does.
# bats file_tags=long

load helper

: "${STRIDE:=101}"

@test "a pass survives the failure of any allocation" {
    sweep pass memory
}

@test "a collection survives the failure of any allocation" {
    sweep gc memory
}

@test "an import survives the failure of any allocation" {
    sweep import memory
}

@test "a push survives the failure of any allocation" {
    sweep push memory
}

@test "a pass survives failed allocations in SQLite and OpenSSL" {
    sweep pass library-memory "$STRIDE"
}

@test "a collection survives failed allocations in SQLite and OpenSSL" {
    sweep gc library-memory "$STRIDE"
}

@test "an import survives failed allocations in SQLite and OpenSSL" {
    sweep import library-memory "$STRIDE"
}

@test "a push survives failed allocations in SQLite and OpenSSL" {
    sweep push library-memory $((STRIDE / 8 + 1)) # it makes far fewer
}
