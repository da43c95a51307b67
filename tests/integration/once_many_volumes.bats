#!/usr/bin/env bats
# Status of many configured volumes.

load helpers/all

# configure_volumes COUNT
configure_volumes() {
    local i
    for ((i = 1; i <= $1; i++)); do
        printf '[volume v%d]\npath = %s\n' "$i" "$DATA/$i"
    done >"$WORK/many.conf"
    seq -f "$DATA/%g" "$1" | xargs mkdir
}

# traced_status STRACE_OPTION...: LeakSanitizer does not work under ptrace(2).
traced_status() {
    launch_with strace -f -qq -o "$WORK/calls" "$@" env ASAN_OPTIONS=detect_leaks=0
    invoke status --json --config "$WORK/many.conf" --socket "$WORK/no-daemon"
}

@test "status reads all volumes in one child process" {
    configure_volumes 200
    traced_status -e trace=fork,clone,clone3 -e signal=none
    assert_status 0
    assert_json '[.volumes[].name] == [range(1; 201) | "v\(.)"]'
    assert_json 'all(.volumes[]; .filesystem == "'"$FS"'")'
    assert_equal "$(grep -cE '(fork|clone3?)\(' "$WORK/calls")" 1
}

@test "status goes on after a volume that does not answer" {
    configure_volumes 3
    traced_status -P "$DATA/2" -e trace=fstatfs -e inject=fstatfs:signal=STOP
    assert_status 1
    assert_json '[.volumes[] | .error // "" | test("does not answer")] == [false, true, false]'
    assert_json '.volumes[2].filesystem == "'"$FS"'"'
}
