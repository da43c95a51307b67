#!/usr/bin/env bats
# Paths that are very long or unfit to print.

load helpers/all

AWKWARD_NAMES=($'new\nline' $'"double" \'single\'' 'back\slash' $'\e[31mred\a' $'bad\xff\xc3'
    $'csi\xc2\x9b31m' '-rf *%s%n')

# Newlines end lines; any other control character, C1 included, can only have come from a name.
assert_printable() {
    assert_not_in "$1" $'[\x01-\x09\x0b-\x1f\x7f]|\xc2[\x80-\x9f]'
    iconv -f UTF-8 -t UTF-16 "$WORK/$1" >/dev/null
}

@test "a file whose path is longer than 4,096 bytes is shared" {
    long=$(printf 'x%.0s' {1..200})
    mkdir "$DATA/deep"
    equal_files content 8M "$DATA/shallow" "$DATA/deep/a" "$DATA/deep/b"
    for _ in {1..25}; do
        mkdir "$DATA/outer"
        mv "$DATA/deep" "$DATA/outer/$long"
        mv "$DATA/outer" "$DATA/deep"
    done
    pass
    assert_json '.files_scanned == 3 and .skipped == {}'
    assert_freed "16 * MIB"
}

@test "names with newlines, quotes, escapes and invalid UTF-8 are shared" {
    for name in "${AWKWARD_NAMES[@]}"; do
        mkdir "$DATA/$name"
        noise content 1M >"$DATA/$name/$name"
    done
    pass --verbose "$DATA"
    assert_json ".files_scanned == ${#AWKWARD_NAMES[@]}"
    assert_stored MIB "$DATA"
    assert_printable stderr
}

@test "a message about such a name is one printable line" {
    for name in "${AWKWARD_NAMES[@]}"; do
        ctl run "$DATA/before${name}after"
        assert_status 1
        assert_in stderr 'before.*after'
        assert_printable stderr
    done
}

@test "such a name as the mount point gives valid JSON and printable text" {
    equal_files content 1M "$DATA/a" "$DATA/b"
    move_volume "$MOUNTS/"$'odd\n"\e[31m\xff\\name'
    ctl run --verbose "$DATA"
    assert_status 0
    assert_printable stdout
    assert_printable stderr
    ctl status "$DATA"
    assert_status 0
    assert_printable stdout
    ctl status --json "$DATA"
    assert_json '.volumes[0].path | contains("odd") and endswith("name")'
}

@test "a message of more than 12 KiB loses its middle, between characters, and keeps its cause" {
    printf -v long '\xe2\x82\xac%.0s' {1..5000}
    for shift in '' x xx; do
        invoke run "$shift$long$shift"
        assert_status 1
        assert_in stderr '\.\.\..*too long'
        assert_printable stderr
        assert "$(wc -c <"$WORK/stderr") <= 12 * KIB + 11"
    done
}
