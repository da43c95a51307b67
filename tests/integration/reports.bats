#!/usr/bin/env bats
# What run and status print.

load helpers/all

setup() {
    make_scratch
    make_volume
    equal_files content 32M "$DATA/a" "$DATA/b"
}

# on_terminal ARGUMENT...: like ctl, but all output goes through a terminal and lands in stdout.
on_terminal() {
    # shellcheck disable=SC2016 # for the inner shell
    launch_with env TERM=xterm SHELL=/bin/bash bash -c 'script -qec "${*@Q}" /dev/null' -
    ctl "$@"
}

# A terminal ends lines with CR LF, so only a CR with more after it redraws a line.
REDRAW=$'\r[^\r]'

@test "run --json has every promised key, and true figures" {
    pass
    assert_json '[.files_scanned, .files_read, .bytes_hashed, .blocks_logged, .dedupe_calls,
        .bytes_shared, .bytes_rewritten, .bytes_released, .bytes_freed, .repairs, .seconds]
        | all(type == "number")'
    assert_json ".files_scanned == 2 and .files_read == 2 and .bytes_hashed == 64 * $MIB"
    assert_json ".bytes_shared == 32 * $MIB and .bytes_rewritten == 0 and .dedupe_calls > 0"
    assert_json '.skipped == {} and .repairs == 0 and .seconds >= 0'
    assert_report_matches_df
}

@test "bytes_freed is net of state and rewriting, on a mixed volume" {
    { noise content 16M && noise own 16M && zeros 16M; } >"$DATA/partial"
    cp --reflink=always "$DATA/a" "$DATA/reflink"
    distinct_files small 500 $((12 * KIB)) "$DATA/one"
    distinct_files small 500 $((12 * KIB)) "$DATA/other"
    pass
    assert_freed "64 * MIB + 500 * 12 * KIB"
    assert_report_matches_df
}

@test "the summary goes to standard output, in binary units" {
    ctl run "$DATA"
    assert_status 0
    assert_in stdout 'freed'
    assert_in stdout '3[12](\.[0-9]+)? ?MiB'
    assert_empty stderr
}

@test "--quiet prints nothing, and still does the work" {
    ctl run "$DATA" --quiet
    assert_status 0
    assert_empty stdout
    assert_empty stderr
    assert_stored "32 * MIB" "$DATA"
}

@test "--quiet still reports a failure" {
    ctl run --quiet "$DATA/missing"
    assert_status 1
    assert_in stderr missing
}

@test "a terminal gets a progress line" {
    on_terminal run "$DATA"
    assert_status 0
    assert_in stdout "$REDRAW"
}

@test "a terminal gets no progress line with --quiet" {
    on_terminal run --quiet "$DATA"
    assert_status 0
    assert_empty stdout
}

@test "a file gets no progress line and no colour" {
    ctl run --verbose "$DATA"
    assert_status 0
    assert_not_in stdout $'[\r\e]'
    assert_not_in stderr $'[\r\e]'
}

@test "a summary that cannot be written is a failure" {
    # shellcheck disable=SC2016 # for the inner shell
    launch_with sh -c 'exec "$@" >/dev/full' -
    ctl run --json "$DATA"
    assert_status 1
    assert_in stderr 'space|write|output'
}

@test "status --json has every promised key, and true figures" {
    pass
    ctl status --json "$DATA"
    assert_status 0
    assert_json '.volumes | length == 1'
    assert_json ".volumes[0] | .path == \"$VOLUME\" and (.filesystem | ascii_downcase) == \"$FS\""
    assert_between '.volumes[0].bytes_saved' "32 * MIB - ALLOWANCE" "32 * MIB + ALLOWANCE"
    assert_between '.volumes[0].state_bytes' 1 ALLOWANCE
    assert_json '.volumes[0] | .pending_files == 0 and .arena_only_bytes == 0'
    assert_json ".volumes[0].arena_bytes == 32 * $MIB"
    assert_json '.volumes[0].last_pass | [.. | strings]
        | any(test("^\\d{4}-\\d\\d-\\d\\dT\\d\\d:\\d\\d:\\d\\d(\\.\\d+)?(Z|[+-]\\d\\d:\\d\\d)$"))'
}

@test "status names the volume and what was saved" {
    pass
    ctl status "$DATA"
    assert_status 0
    assert_in stdout "$VOLUME"
    assert_in stdout '3[12](\.[0-9]+)? ?MiB'
}

@test "status before any pass creates nothing" {
    ctl status "$DATA"
    assert "STATUS == 0 || STATUS == 1"
    assert_absent "$STATE"
}
