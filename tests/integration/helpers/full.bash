# Volumes with next to no room left.

# Makes a small volume with 32 MiB of equal files, and 16 MiB more in files that are half equal.
make_small_volume() {
    make_scratch
    make_volume 512M
    equal_files whole 32M "$DATA/a" "$DATA/b"
    { noise common 16M && noise one 16M; } >"$DATA/c"
    { noise common 16M && noise other 16M; } >"$DATA/d"
    remount
}

# fill_leaving BYTES: takes up all the room for data but that much.
fill_leaving() {
    local step
    touch "$VOLUME/filler"
    # What btrfs reports as available is an estimate, so the room is set aside and then given back.
    (($1 == 0)) || fallocate -l "$1" "$VOLUME/spare"
    for step in $((16 * MIB)) "$MIB" $((4 * KIB)); do
        while fallocate -o "$(stat -c %s "$VOLUME/filler")" -l "$step" "$VOLUME/filler" 2>/dev/null; do :; done
    done
    rm -f "$VOLUME/spare"
}

# After fill_leaving: frees what the last command has asked for. btrfs frees only whole extents, so
# it frees more and then takes the surplus back.
free_what_is_lacking() {
    local wanted
    wanted=$(($(stat -f -c '%a * %S' "$VOLUME") + $(grep -oP 'so free \K[0-9]+' "$WORK/stderr") * MIB))
    rm "$VOLUME/filler"
    sync -f "$VOLUME"
    fill_leaving "$wanted"
    sync -f "$VOLUME"
}

# A pass frees space or says why it cannot, and leaves the volume writable and no fuller.
assert_pass_does_no_harm() {
    local before
    before=$(used_bytes)
    ctl run --json "$DATA"
    sync -f "$VOLUME"
    assert_equal "$(findmnt --noheadings --output FS-OPTIONS "$VOLUME" | cut -d , -f 1)" rw
    if ((STATUS == 0)); then
        assert "$(used_bytes) < $before"
    else
        assert_status 1
        assert_in stderr 'space|full'
        assert "$(used_bytes) <= $before + 64 * KIB"
    fi
}
