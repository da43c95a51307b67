#!/usr/bin/env bats
# The stated limits that are the same on each filesystem: just within them, and just beyond.

load helpers/all
load helpers/daemon
load helpers/user

# nest DIRECTORY NAME...: makes each name in the one before, and copies WORK/content to the last.
nest() {
    python3 -c 'import os, sys
with open(sys.argv[1], "rb") as source:
    content = source.read()
os.chdir(sys.argv[2])
for name in sys.argv[3:]:
    os.makedirs(name, exist_ok=True)
    os.chdir(name)
with open("f" * 255, "wb") as file:
    file.write(content)' "$WORK/content" "$@"
}

# One file at the top and one at the limit are shared, and the directory beyond it is named.
assert_one_is_too_deep() {
    for command in analyze estimate run; do
        invoke "$command" --json --verbose "$DATA"
        assert_status 0
        assert_json '.files_scanned == 2 and .skipped == {"too_deep": 1}'
        assert_in stderr 'z: skipped: .*deep'
    done
    assert_json ".bytes_shared == $MIB"
    invoke check "$DATA"
    assert_status 0
}

# request_of BYTES [COMMAND...]: sends a request of that length, newline included.
request_of() {
    install_for_user raw-client
    printf "%-$(($1 - 1))s\n" '{"version": 1, "command": "status"}' |
        "${@:2}" "$WORK/raw-client" "$SOCKET" >"$WORK/stdout"
}

@test "a file with a name of 255 bytes is shared below 1,023 directories, and not below 1,024" {
    noise content 1M | tee "$WORK/content" >"$DATA/top"
    mapfile -t names < <(yes d | head -n 1022)
    nest "$DATA" "${names[@]}"
    nest "$DATA" "${names[@]}" z
    assert_one_is_too_deep
}

@test "a directory's path can have 32 KiB, and not a byte more" {
    noise content 1M | tee "$WORK/content" >"$DATA/top"
    # "data" and 127 names of 255 bytes take 32,516 bytes with their slashes.
    mapfile -t names < <(yes "$(printf '%0255d' 0)" | head -n 127)
    nest "$DATA" "${names[@]}" "$(printf '%0251d' 0)"
    nest "$DATA" "${names[@]}" "$(printf '%0251dz' 0)"
    assert_one_is_too_deep
}

@test "a path on the command line can have 4,095 bytes, and not a byte more" {
    path=$DATA
    while ((${#path} < 3900)); do path+=/$(printf '%0100d' 0); done
    path+=/$(printf "%0$((4094 - ${#path}))d" 0)
    mkdir -p "$path"
    (cd "$path/.." && mkdir "${path##*/}z")
    invoke run "$path"
    assert_status 0
    invoke run "${path}z"
    assert_status 1
    assert_in stderr 'too long'
}

@test "a request can have 1 MiB, or 4 KiB from a user; a longer one is told the limit" {
    serve
    request_of "$MIB"
    assert_json '.type == "result"'
    request_of $((MIB + 1))
    assert_json '.text | test("too long.* 1.0 MiB")'
    request_of 4096 as_user
    assert_json '.type == "result"'
    request_of 4097 as_user
    assert_json '.text | test("too long.* 4.0 KiB")'
}

@test "a run with more options than a request can hold is told so" {
    serve
    mapfile -t options < <(yes -- "--exclude=$(printf '"%.0s' {1..2000})" | head -n 400)
    status=0
    "$DEDUPCTL" run --config "$CONFIG" "${options[@]}" "$DATA" 2>"$WORK/stderr" || status=$?
    assert_equal "$status" 1
    assert_in stderr 'request is too long'
}
