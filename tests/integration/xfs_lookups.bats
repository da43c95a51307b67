#!/usr/bin/env bats
# What a small change reads of a much larger index.

load helpers/all

@test "a copy is matched along its source's list, and the next along the arena with few index reads" {
    noise large 256M >"$DATA/large"
    noise copied 8M >"$DATA/original"
    pass
    for name in second third; do
        noise copied 8M >"$DATA/$name"
        pass
        assert_freed "8 * MIB"
        assert_json '.blocks_extended == 2048'
        assert_between .index_bytes_read 1 "$(du --bytes --summarize "$STATE/index" | cut -f 1) / 4"
    done
    assert_stored "8 * MIB" "$DATA"/{original,second,third}
    ctl check "$DATA"
    assert_status 0
}
