# Making files and looking at how they are stored. Sizes look like 4097, 4K, 64M.
# Plain cp and cat would make reflinks, so nothing here uses them.

# noise SEED SIZE: prints incompressible bytes, the same for the same seed.
noise() {
    "$FIXTURES/noise" "$1" "$2"
}

zeros() {
    head -c "$1" /dev/zero
}

# repeated_block SIZE: prints one 4 KiB block over and over.
repeated_block() {
    yes "$(printf '%4095s' x)" | head -c "$1"
}

# equal_files SEED SIZE FILE...: gives each file the same noise, in blocks of its own.
equal_files() {
    "$FIXTURES/noise" "$@"
}

# copies COUNT SIZE DIRECTORY: that many equal files, named 1, 2, ...
copies() {
    mkdir -p "$3"
    noise copies "$2" >"$WORK/original"
    # shellcheck disable=SC2016 # for the inner shell
    seq -f "$3/%.0f" "$1" | xargs -d '\n' -n 200 sh -c 'tee "$@" <"$0" >/dev/null' "$WORK/original"
}

# distinct_files SEED COUNT BYTES DIRECTORY: files with nothing in common, named 00000, 00001, ...
distinct_files() {
    mkdir -p "$4"
    noise "$1" $(($2 * $3)) | split -b "$3" -a 5 -d - "$4/"
}

# write_at FILE OFFSET: overwrites part of a file with standard input.
write_at() {
    dd of="$1" seek="$2" bs=1M oflag=seek_bytes iflag=fullblock conv=notrunc status=none
}

# backdate PATH...: a daemon's first pass would leave files that are under a second old to the next.
backdate() {
    find "$@" -type f -exec touch -d '1 minute ago' {} +
}

# extents KEY PATH...: prints one of the figures that fixtures/extents describes.
extents() {
    python3 -IS "$TOOLS/extents" "$@"
}

# fingerprint [--direct]: prints all that deduplication must leave alone, of the files on all volumes.
fingerprint() {
    "$FIXTURES/fingerprint" "$@" "$MOUNTS"
}
