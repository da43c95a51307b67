#!/usr/bin/env bats
# The list of past passes.

load helpers/all
load helpers/intervene

setup() {
    make_scratch
    make_volume
    equal_files content 16M "$DATA/a" "$DATA/b"
}

@test "history lists passes oldest first, with the figures that they reported" {
    pass
    freed=$(json .bytes_freed)
    pass
    ctl gc "$DATA"
    ctl history --json "$DATA"
    assert_status 0
    assert_json '[.passes[].command] == ["run", "run", "gc"]'
    assert_json "[.passes[].bytes_hashed] == [32 * $MIB, 0, 0] and .passes[0].bytes_freed == $freed"
    assert_json '.passes | all(.complete == true and (.seconds | type) == "number")'
    assert_json '[.passes[].started] | . == sort
        and all(test("^\\d{4}-\\d\\d-\\d\\dT\\d\\d:\\d\\d:\\d\\d(\\.\\d+)?(Z|[+-]\\d\\d:\\d\\d)$"))'
}

@test "history shows a stopped pass as incomplete" {
    signal_at fiemap 1 TERM
    ctl run "$DATA"
    launch_with
    pass
    ctl history --json "$DATA"
    assert_json '[.passes[].complete] == [false, true]'
}

@test "history as text shows what a pass read" {
    pass
    ctl history "$DATA"
    assert_status 0
    assert_in stdout '32(\.0+)? ?MiB'
}
