#!/usr/bin/env bats
# What a change to a large file costs does not grow with the file, and no change is missed.

load helpers/all
load helpers/catalog
load helpers/images

# scattered_image FILE SIZE STRIDE: a sparse file with a distinct block every STRIDE bytes.
scattered_image() {
    python3 - "$@" <<'EOF'
import os, sys
size, stride = int(sys.argv[2]), int(sys.argv[3])
fd = os.open(sys.argv[1], os.O_WRONLY | os.O_CREAT)
os.ftruncate(fd, size)
for offset in range(0, size, stride):
    os.pwrite(fd, offset.to_bytes(8, "big") * 511 + b"not zero", offset)
EOF
    sync -f "$1"
}

# put SEED SIZE OFFSET: into the image.
put() {
    noise "$1" "$2" | dd of="$GUEST" bs=1M seek="$3" oflag=seek_bytes conv=notrunc status=none
}

# How many slices the block lists have.
assert_slices() {
    assert_equal "$(sql 'SELECT count(*) FROM lists WHERE slice >> 24 > 2')" "$1"
}

cold_pass_reads() {
    local before
    remount
    before=$(device_reads)
    succeed run "$DATA"
    READS=$(($(device_reads) - before))
}

setup() {
    make_scratch
    make_volume 2G
    GUEST=$DATA/image
}

@test "a write of 4 KiB to an image of 100 GiB costs kilobytes" {
    scattered_image "$GUEST" $((100 * 1024 * MIB)) $((4 * MIB))
    noise known 4K >"$DATA/known"
    succeed run "$DATA"
    put first 4K 1G
    for _ in 1 2 3; do cold_pass_reads; done
    idle=$READS
    put known 4K 50G
    cold_pass_reads
    assert_json '.bytes_hashed == 4096 and .bytes_shared == 4096'
    assert "$READS - $idle < 999 * KIB"
    cold_pass_reads # the new extent is also a sign of moved blocks
    assert "$READS - $idle < 99 * KIB"
}

@test "a hole is noticed wherever it is punched, also if it takes whole leaves" {
    scattered_image "$GUEST" $((8 * 1024 * MIB)) $((4 * MIB))
    pass
    put first 4K 0 && remount && pass
    slices=2048
    for hole in 100:1 200:8 512:700 1900:148; do
        fallocate -p -o $((${hole%:*} * 4))M -l $((${hole#*:} * 4))M "$GUEST"
        pass
        slices=$((slices - ${hole#*:}))
        assert_slices $slices
    done
    assert_state_is_sound
}

@test "clones of old data, unwritten data, and a new end are noticed" {
    noise old 1M >"$WORK/old"
    mkdir "$VOLUME/outside"
    cp "$WORK/old" "$VOLUME/outside/old"
    scattered_image "$GUEST" $((1024 * MIB)) $((256 * KIB))
    cp "$WORK/old" "$DATA/old"
    noise fresh 1M >"$DATA/fresh"
    pass
    put first 4K 0 && remount && pass
    xfs_io -c "reflink $VOLUME/outside/old 0 512M 1M" "$GUEST"
    pass
    assert_json ".bytes_hashed == $MIB"
    put fresh 1M 700M
    pass
    assert_json ".bytes_hashed == $MIB and .bytes_shared == $MIB"
    truncate -s $((600 * MIB + 100)) "$GUEST"
    pass
    assert_slices $((151 + 2))
    truncate -s 64M "$GUEST" && pass
    assert_slices $((16 + 2))
    truncate -s 1G "$GUEST" && put fresh 1M 700M && pass
    assert_json ".bytes_shared == $MIB"
    assert_state_is_sound
}

@test "blocks that have moved without a write are shared again" {
    truncate -s 1G "$GUEST"
    put common 4M 600M
    noise common 4M >"$DATA/other"
    pass
    remount
    pass
    assert_stored "4 * MIB" "$DATA"
    btrfs filesystem defragment -f -czstd "$GUEST"
    sync -f "$DATA"
    assert_stored "8 * MIB" "$DATA"
    pass
    assert_stored "4 * MIB" "$DATA"
}

@test "a block that was too young is logged once it is old enough" {
    truncate -s 1G "$GUEST"
    noise common 1M >"$DATA/other"
    put first 4K 0
    pass
    put common 1M 600M
    remount
    pass --min-age 1h "$DATA"
    assert_json '.bytes_shared == 0'
    put second 4K 0
    pass
    assert_json ".bytes_shared == $MIB"
}
