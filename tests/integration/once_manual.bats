#!/usr/bin/env bats
# The manual, the sample configuration and the completions cover all that the programs do.
# bats file_tags=plain

load helpers/all
load fixtures/shipping

setup_file() {
    export STAGE=$BATS_FILE_TMPDIR/stage
    ship install DESTDIR="$STAGE" PREFIX=
    export PATH=$STAGE/bin:$STAGE/sbin:$PATH
}

setup() {
    make_scratch
}

# Prints each command, or if it has actions, each of those after it.
commands() {
    local name
    for name in $(dedupctl --help | sed -n '/^Commands:/,/^$/s/^  \([a-z][a-z-]*\).*/\1/p'); do
        dedupctl "$name" --help | sed -n "/^Actions:/,/^\$/s/^  \([a-z][a-z-]*\).*/$name \1/p" |
            grep . || echo "$name"
    done
}

# help_of COMMAND
help_of() {
    xargs dedupctl --help <<<"$1"
}

# Prints the long options in the help on standard input.
options() {
    sed -nE 's/^ {2,6}(-., )?(--[a-z-]+).*/\2/p'
}

settings() {
    dedupd --help | sed -n '/^Settings/,$p' | options | cut -c3-
}

# assert_each FILE BEFORE AFTER NAME...: for each name, the file matches BEFORE, the name and AFTER.
assert_each() {
    local name missing=()
    (($# > 3)) || fail "there are no names to look for in $1" || return
    for name in "${@:4}"; do
        grep -qE -e "$2$name$3" "$1" || missing+=("$name")
    done
    ((${#missing[@]} == 0)) || fail "missing from $1: ${missing[*]}"
}

# expect TYPED COMPLETED
expect() {
    echo "$1" >>"$WORK/typed"
    echo "$2" >>"$WORK/expected"
}

# expect_whole LINE: Tab supplies its last letter.
expect_whole() {
    expect "${1%?}" "$1"
}

assert_completes() {
    local command option
    mkdir -p "$WORK/cwd/folder"
    touch "$WORK/cwd/file"
    for option in $(dedupd --help | options); do
        expect_whole "dedupd $option"
    done
    while read -r command; do
        expect_whole "dedupctl $command"
        for option in $(help_of "$command" | options); do
            expect_whole "dedupctl $command $option"
        done
    done < <(commands)
    expect 'dedupctl ima' 'dedupctl image'
    expect 'dedupctl image push fi' 'dedupctl image push file'
    expect 'dedupctl --memory 32M sta' 'dedupctl --memory 32M status'
    expect 'dedupctl run --hash x' 'dedupctl run --hash xxh3'
    expect 'dedupctl run --hash=x' 'dedupctl run --hash=xxh3'
    expect 'dedupctl run --open-files sk' 'dedupctl run --open-files skip'
    expect 'dedupctl run --state f' 'dedupctl run --state folder/'
    expect 'dedupctl run --memory fi' 'dedupctl run --memory fi'
    expect 'dedupctl run --repa' 'dedupctl run --repa'
    expect 'dedupctl run --json fi' 'dedupctl run --json file'
    expect 'dedupctl pause fi' 'dedupctl pause fi'
    expect 'dedupd --config fi' 'dedupd --config file'
    assert "$(wc -l <"$WORK/typed") > 100"
    env -C "$WORK/cwd" "$TOOLS/complete-in" "$1" "$STAGE/share" <"$WORK/typed" >"$WORK/completed"
    diff "$WORK/expected" "$WORK/completed"
}

@test "the manual has every command and option" {
    mapfile -t names < <(commands)
    assert_each "$SOURCE/man/dedupctl.8.md" '^\*\*' '\*\*( \[| \*|$)' "${names[@]}"
    mapfile -t names < <(for name in "${names[@]}"; do help_of "$name"; done | options)
    assert_each "$SOURCE/man/dedupctl.8.md" '\*\*' '\*\*' "${names[@]}"
    mapfile -t names < <(dedupd --help | sed '/^Settings/,$d' | options)
    assert_each "$SOURCE/man/dedupd.8.md" '\*\*' '\*\*' "${names[@]}"
}

@test "the manual and the sample configuration have every setting" {
    mapfile -t names < <(settings)
    assert "${#names[@]} > 10"
    assert_each "$SOURCE/man/dedupd.conf.5.md" '^\*\*' '\*\* = ' path "${names[@]}"
    assert_each "$STAGE/etc/dedupd.conf" '^#' ' = ' path "${names[@]}"
}

@test "the manual has every skip reason" {
    table=$SOURCE/lib/task/stats.c
    mapfile -t names < <(sed -n 's/.*\[SKIP_[A-Z_]*\] = {"\([a-z_]*\)".*/\1/p' "$table")
    assert_equal "${#names[@]}" "$(grep -c '\[SKIP_[A-Z_]*\] =\( {"\|$\)' "$table")"
    assert_each "$SOURCE/man/dedupctl.8.md" '^`' '`$' "${names[@]}"
}

@test "the manual has every warning, and each can be suppressed" {
    mapfile -t names < <(sed -nE 's/.*\{"([a-z-]+)", LEVEL_.*/\1/p' "$SOURCE/lib/config/warning.c")
    assert_equal "${#names[@]}" "$(grep -c '\[WARNING_[A-Z_]*\] =\( {"\|$\)' "$SOURCE/lib/config/warning.c")"
    assert_each "$SOURCE/man/dedupctl.8.md" '^`' '`$' "${names[@]}"
    dedupctl run --suppress-warning unknown . 2>"$WORK/stderr" || true
    assert_each "$WORK/stderr" ' ' '\b' "${names[@]}"
}

@test "the manual has every JSON key and metric" {
    make_volume
    equal_files a 1M "$DATA"/{1,2}
    : >"$WORK/empty.conf"
    own=(--config "$WORK/empty.conf" --socket "$WORK/socket" "$DATA")
    for command in estimate run gc status history check unshare; do
        dedupctl "$command" --json "${own[@]}"
    done >"$WORK/reports"
    for command in "import $DATA/1 $DATA/3" "image push $DATA/1 $WORK/store a" "image list $WORK/store" \
        "image pull $WORK/store a $DATA/4" "image verify $WORK/store" "image remove $WORK/store a"; do
        xargs dedupctl --json --config "$WORK/empty.conf" <<<"$command"
    done >>"$WORK/reports"
    mapfile -t names < <(jq -r '.. | objects | keys[]' "$WORK/reports")
    assert_each "$SOURCE/man/dedupctl.8.md" '`' '`' "${names[@]}"
    mapfile -t names < <(dedupctl analyze --json "${own[@]}" | jq -r '.. | objects | keys[]')
    assert_each "$SOURCE/man/dedupd-analysis.7.md" '`' '`' "${names[@]}"
    mapfile -t names < <(dedupctl status --prometheus "${own[@]}" | awk '$2 == "TYPE" { print $3 }')
    assert_each "$SOURCE/man/dedupctl.8.md" '`' '`' "${names[@]}"
}

@test "the sample configuration is valid as it is and filled in, and shows the true defaults" {
    dedupd --check-config --json --config "$STAGE/etc/dedupd.conf" >"$WORK/stdout" 2>"$WORK/stderr"
    assert_json '.ok and .volumes == []'
    assert_empty stderr

    make_volume
    sed -E "s/^#([a-z[])/\1/; s|/srv/images|$DATA|" "$STAGE/etc/dedupd.conf" >"$WORK/filled.conf"
    dedupd --check-config --json --config "$WORK/filled.conf" >"$WORK/stdout"
    assert_json ".volumes == [{name: \"images\", path: \"$DATA\", usable: true}]"

    mapfile -t defaults < <(dedupd --help | sed -zE 's/\n {8,}/ /g' |
        sed -nE 's/^ *--([a-z-]+) .*\(default: ([^ )]+)\).*/\1 = \2/p')
    assert_each "$WORK/filled.conf" '^' '$' "${defaults[@]}"
}

# bats test_tags=slow
@test "bash completes every command and option, and their values" {
    assert_completes bash
}

# bats test_tags=slow
@test "zsh completes every command and option, and their values" {
    assert_completes zsh
}
