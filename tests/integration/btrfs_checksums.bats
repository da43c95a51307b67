#!/usr/bin/env bats
# Hashes come from btrfs's own checksums, so that unique data is never read.

load helpers/all
load helpers/images

assert_hash() {
    succeed status "$DATA"
    assert_json ".volumes[0].hash == \"$1\""
}

# assert_sums_match_data TYPE: an import hashes the bytes, and a pass looks up the checksums.
assert_sums_match_data() {
    make_volume 2G "--csum $1"
    equal_files content $((4 * MIB + 100)) "$DATA"/{a,b} "$WORK/c"
    zeros 1M >"$DATA/zeros"
    pass
    assert_json ".bytes_read == 0 and .bytes_hashed == 9 * $MIB + 200"
    assert_stored "4 * MIB + 4 * KIB" "$DATA"
    assert_hash "btrfs-$1"
    succeed import "$WORK/c" "$DATA/c"
    assert_json ".bytes_cloned == 4 * $MIB"
    pass
    assert_stored "4 * MIB + 4 * KIB" "$DATA"
    assert_state_is_sound
}

@test "crc32c: checksums give the hashes that the data gives" {
    assert_sums_match_data crc32c
}

@test "xxhash: checksums give the hashes that the data gives" {
    assert_sums_match_data xxhash
}

@test "sha256: checksums give the hashes that the data gives" {
    assert_sums_match_data sha256
}

@test "blake2: checksums give the hashes that the data gives" {
    assert_sums_match_data blake2
}

@test "a first pass and an estimate read under 1% of unique data from the device" {
    for name in a b; do noise "$name" 128M >"$DATA/$name"; done
    for command in 'estimate --brief' run; do
        remount
        before=$(device_reads)
        # shellcheck disable=SC2086 # a command and its option
        succeed $command "$DATA"
        assert_json ".bytes_read == 0 and .bytes_hashed == 256 * $MIB"
        assert "$(device_reads) - $before < 256 * MIB / 100"
    done
}

@test "checksums are found in large and in small items, in any order" {
    make_volume 2G '--nodesize 64k'
    noise content 96M >"$DATA/large"
    for ((i = 95; i >= 0; i -= 5)); do
        dd if="$DATA/large" of="$DATA/part$i" bs=4K skip=$((i * 256 + i)) count=3 conv=fsync status=none
    done
    pass
    assert_json ".bytes_read == 0 and .bytes_shared == 20 * 12 * $KIB"
}

@test "larger blocks are hashed from the checksums of their sectors" {
    equal_files content $((4 * MIB + 5000)) "$DATA"/{a,b} "$WORK/c"
    pass --block-size 64K "$DATA"
    assert_json '.bytes_read == 0'
    assert_stored "4 * MIB + 8 * KIB" "$DATA"
    succeed import "$WORK/c" "$DATA/c"
    assert_json ".bytes_cloned == 4 * $MIB"
}

@test "compressed data is read, and matches data that is not" {
    noise text 3M | base64 -w 0 >"$DATA/plain"
    touch "$DATA/packed"
    btrfs property set "$DATA/packed" compression zstd
    write_at "$DATA/packed" 0 <"$DATA/plain"
    pass
    assert_json ".bytes_read == 4 * $MIB and .bytes_hashed == 8 * $MIB and .bytes_shared == 4 * $MIB"
}

@test "files without checksums are read" {
    touch "$DATA"/{a,b}
    chattr +C "$DATA"/{a,b}
    for name in a b; do noise content 2M | write_at "$DATA/$name" 0; done
    pass
    assert_json ".bytes_read == 4 * $MIB"
    assert_stored "2 * MIB" "$DATA"

    make_volume 2G '' nodatasum
    equal_files content 2M "$DATA"/{a,b}
    pass
    assert_json ".bytes_read == 4 * $MIB"
    assert_stored "2 * MIB" "$DATA"
}

@test "data that is not yet written out is found too" {
    equal_files content 2M "$DATA"/{a,b}
    succeed run "$DATA"
    assert_stored "2 * MIB" "$DATA"
}

@test "an ordinary user gets XXH3, or reads the data to compute the checksums" {
    equal_files content 2M "$DATA"/{a,b}
    chown -R "$ORDINARY_USER" "$VOLUME"
    drop_root
    succeed run "$DATA"
    assert_hash xxh3
    equal_files other 2M "$DATA"/{c,d}
    chown "$ORDINARY_USER" "$DATA"/{c,d}
    succeed run --hash btrfs "$DATA"
    assert_json '.bytes_read > 0 and .bytes_read == .bytes_hashed'
    assert_hash btrfs-crc32c
    assert_stored "4 * MIB" "$DATA"
}

@test "a state keeps its hash until another is named" {
    equal_files content 2M "$DATA"/{a,b}
    pass --hash xxh3 "$DATA"
    noise content 2M >"$DATA/c"
    pass
    assert_json ".bytes_read == 2 * $MIB"
    assert_hash xxh3
    noise content 2M >"$DATA/d"
    pass --hash btrfs "$DATA"
    assert_json '.bytes_read == 0'
    assert_stored "2 * MIB" "$DATA"
    pass
    assert_json '.bytes_hashed == 0'
    assert_hash btrfs-crc32c
}

@test "a sampled estimate looks up checksums too" {
    equal_files content 64M "$DATA"/{a,b}
    succeed estimate --sample --brief "$DATA"
    assert_json '.bytes_read == 0'
    assert_between .bytes_reclaimable "52 * MIB" "76 * MIB"
}

@test "crc32c: a copy of a file that repeats single blocks is shared as with XXH3" {
    for hash in xxh3 btrfs; do
        make_volume 1G
        python3 - "$DATA"/{a,b} <<'EOF'
import random, sys
noise = random.Random(1).randbytes
repeated = [noise(4096) for _ in range(64)]
data = b"".join(noise(12288) + repeated[i * i % 61] for i in range(1024))
open(sys.argv[1], "wb").write(data + noise(1 << 20))
open(sys.argv[2], "wb").write(noise(1 << 20) + data)
EOF
        pass --hash "$hash" --max-read-rate 100G "$DATA" # so that a is shared before b is planned
        json '[.bytes_shared, .bytes_rewritten, .dedupe_calls, .skipped] | tojson' >"$WORK/$hash"
    done
    assert_equal "$(<"$WORK/btrfs")" "$(<"$WORK/xxh3")"
}
