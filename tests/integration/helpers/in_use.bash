# Files that other programs or the kernel use, and swap files. Load it after helpers/all.

# use_file WAY FILE [PREFIX...]: through fixtures/use-file, until end_use or the end of the test.
use_file() {
    install -m 755 "$TOOLS/use-file" "$WORK"
    [[ -p $WORK/using ]] || mkfifo "$WORK/using"
    "${@:3}" "$WORK/use-file" "$1" "$2" >"$WORK/using" 3>&- &
    USER_PID=$!
    read -r <"$WORK/using"
}

end_use() {
    kill "$USER_PID"
    wait "$USER_PID" || true
}

# swap_sized FILE...: makes each file of standard input, in a way that btrfs can swap to.
swap_sized() {
    touch "$@" && chmod 600 "$@"
    [[ $FS != btrfs ]] || chattr +C "$@"
    tee -a "$@" >/dev/null
    sync "$@"
}

# Gives a listed file a swap header that no walk notices, as the new mode explains the new ctime.
# That is the state in which release 1.0.0 left a swap file.
mkswap_unnoticed() {
    touch -r "$1" "$WORK/times"
    mkswap -q "$1" 2>/dev/null
    touch -r "$WORK/times" "$1"
    chmod 400 "$1"
    sync "$1"
}

swap_on() {
    SWAP=$1
    swapon "$SWAP"
}

swap_off() {
    swapoff "$SWAP"
    SWAP=
}

teardown() {
    [[ ! ${SWAP:-} ]] || swapoff "$SWAP" || true
    [[ ! ${DEVICE:-} ]] || losetup --detach "$DEVICE"
    remove_scratch
}
