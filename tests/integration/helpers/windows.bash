# Series of passes that are too short to finish. Needs helpers/intervene.

# window CALL N [ARGUMENT...]: a pass whose time runs out at its Nth such call, if it makes so many.
window() {
    local arguments=("${@:3}")
    signal_at "$1" "$2" ALRM
    invoke run --json --max-time 1h "${arguments[@]:-$DATA}"
    launch_with
    assert_status 0
    assert_json '.repairs == 0'
}

# windows_until LIMIT CONDITION CALL N [ARGUMENT...]: repeats `window` until the shell condition
# holds. Sets WINDOWS to their number, and READ and SCANNED to their sums.
windows_until() {
    export WINDOWS=0 READ=0 SCANNED=0
    until eval "$2"; do
        ((++WINDOWS <= $1)) || fail "after $1 windows, this is still false: $2"
        window "${@:3}"
        READ=$((READ + $(json .bytes_hashed))) SCANNED=$((SCANNED + $(json .files_scanned)))
    done
}

# is_stored BYTES PATH...
is_stored() {
    (assert_stored "$@") &>/dev/null
}

# small_files COUNT DIRECTORY: files of a few bytes.
small_files() {
    mkdir -p "$2"
    python3 -c 'import sys
for number in range(int(sys.argv[1])):
    with open(f"{sys.argv[2]}/{number}", "w") as file:
        file.write(f"{sys.argv[2]} {number}")' "$1" "$2"
}
