#!/usr/bin/env bats
# Sharing never moves a contiguous file onto a fragmented copy.

load helpers/all
load helpers/estimate

# fragmented SEED KIB FILE [PIECE_KIB]: the noise of that seed, in pieces that lie backward on disk.
fragmented() {
    noise "$1" "$2K" >"$WORK/content"
    python3 -IS - "$WORK/content" "$3" "$VOLUME/backward" "${4:-8}" <<'END'
import fcntl, os, struct, sys
data, size = open(sys.argv[1], "rb").read(), int(sys.argv[4]) << 10
with open(sys.argv[2], "wb") as file, open(sys.argv[3], "w+b", buffering=0) as backward:
    offsets = range(0, len(data), size)
    for at in reversed(offsets):  # the holes keep btrfs from making one extent of them
        os.pwrite(backward.fileno(), data[at:at + size], 2 * (len(data) - at))
    os.fsync(backward.fileno())
    for at in offsets:  # FICLONERANGE
        fcntl.ioctl(file, 0x4020940D,
                    struct.pack("qQQQ", backward.fileno(), 2 * (len(data) - at), size, at))
END
    rm "$VOLUME/backward"
    remount
    assert "$(fragments "$3") >= $2 / ${4:-8} / 2"
}

fragments() {
    filefrag -s "$1" | sed 's/.*: \([0-9]*\) extents\? found/\1/'
}

assert_contiguous() {
    local file
    for file; do assert "$(fragments "$file") <= 2"; done
}

assert_settled() {
    pass
    assert_json '.dedupe_calls == 0 and .bytes_hashed == 0'
}

@test "a contiguous copy is kept, whether it is seen before or after the fragmented one" {
    fragmented one 2048 "$DATA/1-fragmented"
    noise one 2M >"$DATA/2-contiguous"
    noise other 2M >"$DATA/3-contiguous"
    fragmented other 2048 "$DATA/4-fragmented"
    fragmented small 64 "$DATA/5-fragmented" 4
    noise small 64K >"$DATA/6-contiguous"
    predict "3 * MIB"
    assert_stored "4 * MIB + 64 * KIB" "$DATA"
    assert_contiguous "$DATA"/*
    assert_settled
}

@test "files that share a fragmented copy move to a contiguous one, and stay there" {
    for name in a b c; do fragmented content 2048 "$DATA/$name"; done
    pass
    assert_stored "2 * MIB" "$DATA"
    noise content 2M >"$DATA/d"
    pass
    assert_freed "2 * MIB"
    assert_stored "2 * MIB" "$DATA" "$STATE/arena"
    assert_contiguous "$DATA"/*
    assert_settled

    fragmented content 2048 "$DATA/e"
    pass
    assert_json '.bytes_shared == 2 * 1048576'
    assert_contiguous "$DATA"/*
}

@test "a fragmented copy is not kept for having reflinks" {
    noise content 1M >"$DATA/a"
    pass
    fragmented content 1024 "$DATA/b"
    cp --reflink "$DATA/b" "$DATA/c"
    pass
    assert_stored "1 * MIB" "$DATA"
    assert_contiguous "$DATA"/*
    assert_settled
}

@test "a contiguous file is left alone while its fragmented copy cannot be changed" {
    fragmented content 1024 "$DATA/a"
    chattr +i "$DATA/a"
    pass
    noise content 1M >"$DATA/b"
    pass
    assert_json '.skipped.fragmented == 1 and .bytes_shared == 0'
    assert_contiguous "$DATA/b"
    assert_settled

    chattr -i "$DATA/a"
    pass
    assert_stored "1 * MIB" "$DATA"
    assert_contiguous "$DATA"/*
}

@test "a copy in a few large pieces serves as a source" {
    fragmented content 4096 "$DATA/a" 256
    chattr +i "$DATA/a"
    pass
    noise content 4M >"$DATA/b"
    pass
    assert_stored "4 * MIB" "$DATA"
}
