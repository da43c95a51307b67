#!/usr/bin/env bats
# In a changed file only the new extents are read, however small the old ones are.

load helpers/all

@test "an append to a log that was synced in small pieces reads only what is new" {
    for piece in {1..64}; do
        noise "piece$piece" 64K >>"$DATA/log"
        sync "$DATA/log"
    done
    noise tail 100 >>"$DATA/log"
    pass
    noise more 4K >>"$DATA/log"
    pass
    assert_between .bytes_hashed "4 * KIB" "8 * KIB"
    cp --reflink=never "$DATA/log" "$DATA/copy"
    pass
    assert_stored "4 * MIB + 8 * KIB" "$DATA"
}

@test "rounds of random writes do not read the earlier writes again" {
    noise image 8M >"$DATA/image"
    pass
    for round in 1 2 3; do
        for write in {1..20}; do
            noise "$round.$write" 4K | write_at "$DATA/image" $(((write * 97 + round * 13) * 4096))
        done
        pass
        assert_json '.bytes_hashed == 20 * 4096'
    done
}

@test "a block that is cloned back into its old place gets its old hash again" {
    noise old 64K >"$DATA/file"
    cp --reflink "$DATA/file" "$VOLUME/backup"
    noise new 16K | write_at "$DATA/file" $((16 * KIB))
    pass
    xfs_io -c "reflink -q $VOLUME/backup 16k 16k 16k" "$DATA/file"
    rm "$VOLUME/backup"
    noise old 64K >"$DATA/copy"
    pass
    assert_stored "64 * KIB" "$DATA"
}
