#!/usr/bin/env bats
# Extents that were preallocated, and then written only in part.

load helpers/all
load helpers/estimate
load helpers/intervene

# written_into FILE FALLOCATE_OPTION...: writes standard input to the start of a preallocated file.
written_into() {
    touch "$1"
    fallocate "${@:2}" "$1"
    write_at "$1" 0
    sync "$1"
}

@test "equal data is shared, and the preallocation that follows it in each file stays" {
    noise content 16M | written_into "$DATA/a" -l 20M
    noise content 16M | written_into "$DATA/b" -l 20M
    { noise content 16M && noise own 1M; } | written_into "$DATA/c" -l $((20 * MIB - 100))
    predict "31 * MIB"
    assert_freed "32 * MIB"
    assert_equal "$(extents unwritten "$DATA")" $((11 * MIB))
    pass
    assert_json '.dedupe_calls == 0 and .bytes_hashed == 0'
}

@test "what a preallocated image has overwritten or trimmed is reclaimed" {
    noise content 16M | written_into "$DATA/image" -l 32M
    pass
    noise newer 4M | write_at "$DATA/image" $((2 * MIB))
    fallocate --punch-hole -o 8M -l 4M "$DATA/image"
    predict "7 * MIB"
    assert_equal "$(extents unwritten "$DATA")" $((16 * MIB))
}

@test "a write into the preallocation while it is moved is kept" {
    noise content 8M | written_into "$DATA/image" -l 16M
    fallocate --punch-hole -o 0 -l 6M "$DATA/image"
    intervene dedupe 1 "echo written | dd of='$DATA/image' bs=1M seek=9 conv=notrunc status=none"
    invoke run --json "$DATA"
    assert_intervened
    assert_status 0
    launch_with
    assert_equal "$(dd if="$DATA/image" bs=1M skip=9 count=1 status=none | head -c 7)" written
    pass
    assert "$(btrfs filesystem df -b "$VOLUME" | sed -n 's/^Data.*used=//p') <= 11 * MIB"
    assert_equal "$(extents unwritten "$DATA")" $((8 * MIB - 4 * KIB))
}

@test "a copy that is preallocated beyond its end is the one that is kept" {
    noise content 16M >"$DATA/plain"
    pass
    noise content 16M | written_into "$DATA/reserved" --keep-size -l 18M
    pass
    assert_freed "16 * MIB"
    assert_equal "$(stat -c %b "$DATA/reserved")" $((18 * MIB / 512))
}

@test "two such copies are left whole, until they lose what lies beyond their ends" {
    noise content 16M | written_into "$DATA/a" --keep-size -l 18M
    noise content 16M | written_into "$DATA/b" --keep-size -l 18M
    pass
    assert_json '.dedupe_calls == 0 and .skipped.preallocated == 1'
    truncate -s 16M "$DATA/a" "$DATA/b"
    pass
    assert "FREED >= 17 * MIB"
}
