#!/usr/bin/env bats
# Ranges that are reflinks of listed ones: they cost next to no state, and lose no saving.

load helpers/all

# reflinks FILE COUNT: that many reflinks of it, named FILE.1, FILE.2, ...
reflinks() {
    local number
    for ((number = 1; number <= $2; number++)); do
        cp --reflink "$1" "$1.$number"
    done
}

# A file that a pass has read, and three reflinks that another pass has found.
make_listed_reflinks() {
    noise content 1M >"$DATA/first"
    cp --reflink "$DATA/first" "$DATA/first.1"
    pass
    cp --reflink "$DATA/first" "$DATA/first.2"
    cp --reflink "$DATA/first" "$DATA/first.3"
    pass
    assert_json '.bytes_hashed == 0 and .blocks_logged == 0'
}

assert_state_is_sound() {
    ctl check "$DATA"
    assert_status 0
}

@test "state grows with extents, not with their reflinks" {
    noise content 4M >"$DATA/first"
    pass
    before=$(du --summarize --block-size 1 "$STATE" | cut -f 1)
    reflinks "$DATA/first" 200
    pass
    assert_json '.bytes_hashed <= 4 * 1048576 and .blocks_logged <= 1024' # XFS reads the first again
    assert "$(du --summarize --block-size 1 "$STATE" | cut -f 1) - $before < 200 * 600"
    assert_state_is_sound
}

@test "reflinks of deduplicated files are not listed, and are still matched once those have gone" {
    equal_files content 1M "$DATA"/{a,b}
    pass
    reflinks "$DATA/b" 3
    pass
    assert_json '.bytes_hashed == 0 and .blocks_logged == 0'
    rm "$DATA"/{a,b}
    pass
    noise content 1M >"$DATA/new"
    pass
    assert_stored MIB "$DATA"
    assert_state_is_sound
}

@test "when the file that was read is deleted, one reflink takes its hashes over" {
    make_listed_reflinks
    rm "$DATA/first"
    pass
    assert_json '.bytes_hashed == 0 and .blocks_logged == 256'
    rm "$DATA/first.3"
    noise content 1M >"$DATA/new"
    pass
    assert_stored MIB "$DATA"
    assert_state_is_sound
}

@test "a part that is overwritten in the file that was read is still found in its reflinks" {
    make_listed_reflinks
    noise update 128K | write_at "$DATA/first" $((256 * KIB))
    pass
    noise content 1M >"$DATA/new"
    pass
    assert_stored "MIB + 128 * KIB" "$DATA"
    assert_state_is_sound
}

@test "a file that is overwritten with the same bytes is shared with its reflinks again" {
    make_listed_reflinks
    noise content 1M | write_at "$DATA/first" 0
    noise content 1M | write_at "$DATA/first.2" 0
    pass
    assert_stored MIB "$DATA"
    assert_state_is_sound
}

@test "two equal files with several reflinks each become one copy" {
    equal_files content 1M "$DATA"/{a,b}
    reflinks "$DATA/a" 3
    reflinks "$DATA/b" 3
    pass
    assert_freed MIB
    assert_stored MIB "$DATA"
    assert_state_is_sound
}

@test "a reflink that is moved to blocks of its own is shared again" {
    make_listed_reflinks
    noise content 1M >"$VOLUME/outside"
    xfs_io -c "dedupe -q $VOLUME/outside 0 0 1m" "$DATA/first.2"
    rm "$VOLUME/outside"
    ctl gc "$DATA"
    assert_status 0
    pass
    assert_stored MIB "$DATA"
    assert_state_is_sound
}
