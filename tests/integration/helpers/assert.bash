# Assertions. Each prints the actual values when it fails.

fail() {
    printf '%s\n' "$@" >&2
    return 1
}

# assert EXPRESSION: shell arithmetic, as in assert "FREED > 4 * MiB".
assert() {
    (($1)) && return
    local name values=()
    while read -r name; do
        values+=("$name=${!name-unset}")
    done < <(grep -oE '[A-Za-z_]\w*' <<<"$1" | sort -u)
    fail "not true: $1" "${values[*]}"
}

# wait_until COMMAND...: repeats it until it succeeds. The limit is there only to catch hangs.
wait_until() {
    local deadline=$((SECONDS + ${WAIT_SECONDS:-300})) pause=20
    until "$@" >"$WORK/waited" 2>&1; do
        ((SECONDS < deadline)) || fail "never came true: $*" "$(cat -v "$WORK/waited")" || return
        sleep "${pause}e-3"
        pause=$((pause < 150 ? pause * 2 : 300))
    done
}

# assert_equal ACTUAL EXPECTED
assert_equal() {
    [[ $1 && $1 == "$2" ]] || fail "expected: $2" "actual:   $1"
}

assert_status() {
    [[ $STATUS == "$1" ]] || fail "expected exit status $1, got $STATUS"
}

# assert_json FILTER: standard output is one JSON object, in UTF-8, for which the filter is true.
# Without --slurp or `input`, jq 1.6 finds every filter true of an empty file.
assert_json() {
    iconv -f UTF-8 -t UTF-16 "$WORK/stdout" >/dev/null || fail "the output is not UTF-8" || return
    jq --exit-status --slurp "length == 1 and (.[0] | type == \"object\" and ($1) == true)" \
        "$WORK/stdout" >/dev/null || fail "not true: $1" "of: $(jq -c . "$WORK/stdout")"
}

# assert_between KEY LOW HIGH: a number in the JSON output. The bounds are shell arithmetic.
assert_between() {
    assert_json "$1 | type == \"number\" and . >= $(($2)) and . <= $(($3))"
}

# assert_in stdout|stderr|NAME REGEX: a file in WORK matches, in either case.
assert_in() {
    grep -aqiE -e "$2" "$WORK/$1" || fail "$1 does not match: $2" "$(cat -v "$WORK/$1")"
}

assert_not_in() {
    [[ -f $WORK/$1 ]] || fail "there is no $1" || return
    ! grep -aqiE -e "$2" "$WORK/$1" || fail "$1 matches: $2" "$(cat -v "$WORK/$1")"
}

# assert_empty stdout|stderr|NAME
assert_empty() {
    [[ -f $WORK/$1 && ! -s $WORK/$1 ]] || fail "$1 is not empty:" "$(cat -v "$WORK/$1")"
}

assert_absent() {
    [[ ! -e $1 ]] || fail "$1 exists"
}

# assert_files_match FILE [--direct]: the fingerprint of all volumes is the one saved in FILE.
assert_files_match() {
    fingerprint "${@:2}" >"$WORK/fingerprint.now"
    diff "$1" "$WORK/fingerprint.now" >&2 || fail "files changed"
}

# assert_freed BYTES: the last measured command freed that much, within the allowance.
assert_freed() {
    assert "FREED >= ($1) - ALLOWANCE && FREED <= ($1) + ALLOWANCE"
}

# assert_report_matches_df: bytes_freed is within 2% of what was measured, and 512 KiB.
assert_report_matches_df() {
    local slack=$((${FREED#-} / 50 + 512 * KIB))
    assert_between .bytes_freed "FREED - $slack" "FREED + $slack"
}

# assert_stored BYTES PATH...: the files under the paths refer to exactly that much of the disk.
assert_stored() {
    assert_equal "$(extents distinct "${@:2}")" $(($1))
}

# assert_unshared PATH...
assert_unshared() {
    assert_equal "$(extents reflinked "$@")" 0
}
