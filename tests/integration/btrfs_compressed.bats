#!/usr/bin/env bats
# Compressed extents are rewritten compressed, and priced in bytes on disk.

load helpers/all
load helpers/estimate

# compress_with MOUNT_OPTION: replaces the volume by an empty one with that option.
compress_with() {
    remove_volume
    make_volume 1G "" "$1"
}

# weave FILE KIND:KIB...: 4 MiB of those parts in turn. Parts of kind `common` are the same in all
# files, and the others are the file's own. `common` and `text` compress to about a half. `echo`
# does too, but looks incompressible to the kernel's heuristic.
weave() {
    python3 -IS - "$@" <<'END'
import random, sys
path, *parts = sys.argv[1:]
with open(path, "wb") as file:
    while file.tell() < 4 << 20:
        for kind, kib in (part.split(":") for part in parts):
            rng = random.Random(f"{file.tell()} {kind.startswith('common') or path}")
            for _ in range(int(kib) // 4):
                line = rng.randbytes(64).hex().encode() if kind in ("common", "text") else b""
                file.write({"zeros": bytes(4096), "echo": rng.randbytes(2048) * 2,
                            "noise": rng.randbytes(4096), "common-noise": rng.randbytes(4096),
                            }.get(kind) or line * 16 + rng.randbytes(1024).hex().encode())
END
}

# Prints the algorithms of the data extents on the volume's top level: zstd, zlib, lzo or none.
algorithms() {
    sync -f "$VOLUME"
    btrfs inspect-internal dump-tree -t 5 "$IMAGE" |
        sed -n 's/.*extent compression [0-9] (\(.*\))/\1/p' | sort -u | xargs
}

third_is_duplicate() {
    compress_with "compress-force=$1"
    for name in a b c; do weave "$DATA/$name" common:64 "$2:64"; done
    remount
    before=$(extents compressed "$DATA")
    export MOUNT_OPTIONS=defaults
    estimate --brief "$DATA"
    pass
    assert_empty stderr
    assert_equal "$(algorithms)" "${1%:*}"
    assert_equal "$(extents compressed "$DATA")" "$before"
    assert_json '.bytes_shared == 4 * 1048576'
    assert_between .bytes_rewritten 1 "3 * MIB"
    assert "FREED > 768 * KIB"
}

@test "the rest of a zstd extent stays zstd after the mount has stopped compressing" {
    third_is_duplicate zstd:1 text
    assert_estimate_was_right
}

@test "the rest of a zlib extent stays zlib, even if the kernel's heuristic would not compress it" {
    third_is_duplicate zlib echo
}

@test "the rest of an LZO extent stays LZO" {
    third_is_duplicate lzo text
}

@test "a compressed extent is not rewritten for duplicates that take no space in it" {
    compress_with compress-force=zstd:3
    weave "$DATA/a" noise:32 zeros:96
    pass
    assert_json '.bytes_rewritten == 0 and .dedupe_calls == 0'
}

@test "a compressed extent is rewritten for a few duplicates that take most of its space" {
    compress_with compress-force=zstd:3
    for name in a b; do weave "$DATA/$name" common-noise:16 text:16 zeros:96; done
    pass
    assert "FREED > 256 * KIB"
    assert_equal "$(algorithms)" zstd
}

@test "compaction frees what a deleted file held of compressed extents, and keeps them compressed" {
    compress_with compress-force=zstd:1
    weave "$DATA/a" common:96 text:32
    pass
    weave "$DATA/b" common:96 text:32
    pass
    rm "$DATA/a"
    for offset in $(seq 0 128 3968); do fallocate -p -o "${offset}K" -l 32K "$DATA/b"; done
    export MOUNT_OPTIONS=defaults
    pass
    assert_between .bytes_rewritten 1 "1 * MIB"
    assert "FREED > 384 * KIB"
    assert_equal "$(algorithms)" zstd
}

@test "a compressed copy of a small part of an uncompressed extent is freed" {
    compress_with defaults
    weave "$WORK/text" text:64
    { noise unique 60M && dd if="$WORK/text" status=none; } >"$WORK/large"
    fallocate -l 64M "$DATA/large" # so that it is one extent
    write_at "$DATA/large" 0 <"$WORK/large"
    touch "$DATA/small"
    btrfs property set "$DATA/small" compression zstd
    write_at "$DATA/small" 0 <"$WORK/text"
    pass
    assert_json '.bytes_shared == 4 * 1048576 and .bytes_rewritten == 0'
    assert_equal "$(extents compressed "$DATA")" 0
}

@test "single blocks that were overwritten in a compressed file are compressed with it again" {
    local fresh
    compress_with compress-force=zstd:1
    weave "$DATA/disk" text:64
    weave "$WORK/newer" text:64
    remount
    pass
    fresh=$(used_bytes)
    python3 - "$WORK/newer" "$DATA/disk" <<'END'
import os, sys
source, disk = os.open(sys.argv[1], os.O_RDONLY), os.open(sys.argv[2], os.O_WRONLY)
for at in range(8192, 4 << 20, 16384):
    os.pwrite(disk, os.pread(source, 4096, at), at)
END
    assert "$(used_bytes) > $fresh + MIB"
    estimate --brief "$DATA"
    pass
    assert "$(used_bytes) < $fresh + 256 * KIB"
    assert_estimate_was_right
}
