#!/usr/bin/env bats
# Blocks that have been made to have the crc32c of others.

load helpers/all
load helpers/images

forge() {
    "$TOOLS/forge-crc32c" "$1"
}

@test "forged blocks cause no rewriting, and are compared once" {
    noise victim 8M >"$DATA/victim"
    pass
    { noise victim 4M | forge 1 && noise own 4M; } >"$DATA/forged"
    pass
    assert_json '.bytes_rewritten == 0 and .bytes_shared == 0 and .blocks_logged > 0'
    pass
    assert_json '.blocks_logged == 0 and .dedupe_calls == 0'
    assert_state_is_sound
}

@test "forged blocks after a few true ones cause no rewriting" {
    noise victim 8M >"$DATA/victim"
    pass
    { noise victim 128K && noise victim 4M | forge 1 | tail -c +$((128 * KIB + 1)) &&
        noise own 4M; } >"$DATA/forged"
    pass
    assert_json '.bytes_rewritten == 0'
}

@test "an older forgery hides no true duplicate, now or later" {
    noise victim 4M | forge 1 >"$DATA/forged"
    pass
    equal_files victim 4M "$DATA"/{a,b}
    pass
    assert_stored "8 * MIB" "$DATA"
    noise victim 4M >"$DATA/c"
    noise victim 4M | forge 1 >"$DATA/forged too"
    pass
    assert_stored "8 * MIB" "$DATA"
    assert_state_is_sound
}

@test "a copy is shared whole if its original has forged blocks that were too few to be compared" {
    noise victim 1M >"$DATA/victim"
    forged_among_own() { noise victim 64K | forge 1 && noise own 8M; }
    forged_among_own >"$DATA/a"
    pass
    assert_json '.skipped.not_worth_rewriting == 1 and .dedupe_calls == 0'
    forged_among_own >"$DATA/b"
    pass
    assert_stored "9 * MIB + 64 * KIB" "$DATA"
    pass
    assert_json '.blocks_logged == 0 and .dedupe_calls == 0'
    assert_state_is_sound
}

@test "a copy is shared whole if it comes in one pass with an original that has forged blocks" {
    noise victim 16M >"$DATA/victim"
    pass
    for name in a b; do { noise victim 64K | forge 1 && noise own 8M; } >"$DATA/$name"; done
    pass
    assert_stored "24 * MIB + 64 * KIB" "$DATA"
    assert_state_is_sound
}

@test "blocks that all have one checksum cost linear work, and their copies are found" {
    local calls=() size
    for size in 2 8; do
        make_volume
        for name in a b; do repeated_block "${size}M" | forge 1 >"$DATA/$name"; done
        pass
        calls+=("$(json .dedupe_calls)")
        assert_stored "$size * MIB" "$DATA"
        assert_state_is_sound
    done
    assert "${calls[1]} <= 5 * ${calls[0]}"
}

@test "blocks with the checksum of zeros keep their data, and their copies are found" {
    for name in "$DATA"/{a,b} "$WORK/c"; do zeros 1M | forge 1 >"$name"; done
    pass
    assert_stored MIB "$DATA"
    succeed import "$WORK/c" "$DATA/c"
    cmp "$WORK/c" "$DATA/c"
    assert_stored MIB "$DATA"
}

@test "an import and a pull write the blocks that a forgery has given wrongly" {
    export STORE=$WORK/store
    noise image 2M >"$WORK/image"
    forge 1 <"$WORK/image" >"$DATA/forged"
    pass
    succeed import "$WORK/image" "$DATA/imported"
    cmp "$WORK/image" "$DATA/imported"
    push image
    pull "$STORE" image "$DATA/pulled"
    pass
    assert_stored "4 * MIB" "$DATA"
}
