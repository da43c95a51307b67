#!/usr/bin/env bats
# Help, and exit status 2 for wrong usage.

load helpers/all

# assert_wrong_usage REGEX ARGUMENT...
assert_wrong_usage() {
    ctl "${@:2}"
    assert_status 2
    assert_empty stdout
    assert_in stderr "$1"
    assert_absent "$STATE"
}

@test "--help goes to standard output and runs nothing" {
    ctl --help
    assert_status 0
    assert_in stdout '\brun\b'
    assert_in stdout '\bstatus\b'
    ctl run "$DATA" --help
    assert_status 0
    assert_in stdout --block-size
    assert_empty stderr
    assert_absent "$STATE"
}

@test "--version prints the version" {
    ctl --version
    assert_status 0
    assert_in stdout '[0-9]+\.[0-9]+\.[0-9]+'
}

@test "a missing or unknown command is wrong usage" {
    assert_wrong_usage 'usage|--help'
    assert_wrong_usage frobnicate frobnicate "$DATA"
}

@test "an unknown option, or one without its value, is wrong usage" {
    assert_wrong_usage frobnicate run --frobnicate "$DATA"
    assert_wrong_usage memory run "$DATA" --memory
}

@test "a bad value is wrong usage, and the message names the setting" {
    assert_wrong_usage hash run --hash md5 "$DATA"
    assert_wrong_usage memory run --memory plenty "$DATA"
    assert_wrong_usage min-run run --min-run -4K "$DATA"
    for size in 2K 12K 2M; do
        assert_wrong_usage block-size run --block-size "$size" "$DATA"
    done
}
