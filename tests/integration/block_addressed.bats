#!/usr/bin/env bats
# Swap areas, hibernation images and boot files stay where they are, and can be repaired.

load helpers/all
load helpers/images
load helpers/in_use
load helpers/intervene

# with_signature NAME OFFSET TEXT: a file that has much in common with others, and that text.
with_signature() {
    { zeros 256K && noise common 128K; } >"$DATA/signed/$1"
    printf '%b' "$3" | write_at "$DATA/signed/$1" "$2"
}

@test "each kind is left alone and counted, and a disk image with a swap partition is not" {
    mkdir "$DATA/signed"
    for page in 4 8 16 32 64 256; do
        { zeros 3M && noise common 128K; } >"$DATA/signed/swap$page"
        mkswap -q --pagesize $((page * KIB)) "$DATA/signed/swap$page" 2>/dev/null
    done
    for text in SWAP-SPACE S1SUSPEND S2SUSPEND ULSUSPEND LINHIB0001; do
        with_signature "$text" 4086 "$text"
    done
    with_signature large-pages 65526 S1SUSPEND
    with_signature tuxonice 4086 '\xed\xc3\x02\xe9\x98\x56\xe5\x0c'
    with_signature tuxonice-file 0 'TuxOnIce\n'
    with_signature ldlinux.sys 0 '\r\nSYSLINUX 6.04'
    with_signature core.img 283 'loading\0.\0\r\n\0Geom\0Read\0 Error\0'
    with_signature bootmap 0 'zSeries bootmap file\n'
    with_signature bitmap 0 'bitm\x04'
    printf '# GRUB Environment Block\n%8167s' '' | tee "$DATA/signed/grubenv" >"$DATA/grubenv"
    { noise system 1M && head -c 4K "$DATA/signed/swap4"; } | tee "$DATA/disk1" >"$DATA/disk2"
    sync -f "$DATA"
    before=$(extents layout "$DATA"/signed/* "$DATA/grubenv")
    # A small file whose checksums stand in for reading is recognized only when it has a match.
    for hash in auto sha1; do
        pass --hash $hash "$DATA"
        assert_equal "$(extents layout "$DATA"/signed/* "$DATA/grubenv")" "$before"
        assert_unshared "$DATA/signed"
        assert_stored "1028 * KIB" "$DATA"/disk?
    done
    assert_json '.skipped.block_addressed == 20'
    watch_opens "$DATA"/signed/*
    succeed run "$DATA"
    assert_empty opened
}

@test "a large swap file is not read, and swapon still takes it" {
    zeros 16M | swap_sized "$DATA/swap"
    mkswap -q "$DATA/swap"
    succeed run "$DATA"
    assert_json '.bytes_hashed == 0 and .skipped.block_addressed == 1'
    swap_on "$DATA/swap"
}

@test "zeros that are listed, and given to mkswap before their turn, stay" {
    zeros 512K | swap_sized "$DATA"/{swap,unnoticed}
    succeed run --min-age 1h "$DATA"
    assert_json ".bytes_hashed == $MIB"
    mkswap -q "$DATA/swap"
    mkswap_unnoticed "$DATA/unnoticed"
    succeed run "$DATA"
    assert_json '.skipped.block_addressed == 2'
    assert_stored MIB "$DATA"
    swap_on "$DATA/swap"
}

@test "a listed swap file is no source for a pass or an import, and leaves the index" {
    noise pages 1M >"$DATA/swap"
    noise pages 1M >"$WORK/pages"
    succeed run "$DATA"
    mkswap_unnoticed "$DATA/swap"
    equal_files pages 1M "$DATA"/{a,b}
    succeed run "$DATA"
    succeed run "$DATA"
    assert_unshared "$DATA/swap"
    assert_stored MIB "$DATA"/{a,b}

    noise other 1M | tee "$WORK/other" >"$DATA/swap2"
    succeed run "$DATA"
    mkswap_unnoticed "$DATA/swap2"
    succeed import "$WORK/other" "$DATA/imported"
    assert_json '.bytes_cloned == 0'
    succeed import "$DATA/swap2" "$DATA/copy"
    assert_in stderr 'unshare --fill'
    assert_unshared "$DATA/swap2"
    assert_state_is_sound
}

@test "gc releases what the arena has of a listed swap file" {
    equal_files pages 2M "$DATA"/{swap,other}
    succeed run "$DATA"
    mkswap_unnoticed "$DATA/swap"
    rm "$DATA/other"
    succeed gc "$DATA"
    remount
    assert_equal "$(extents mapped "$STATE/arena")" 0
    assert_unshared "$DATA/swap"
    assert_state_is_sound
}

@test "unshare --fill repairs a swap file, keeping its bytes, its mtime and its first block" {
    { noise header 64K && zeros 4M && noise pages 1M && zeros 1M; } | swap_sized "$DATA/swap"
    mkswap -q "$DATA/swap"
    fallocate --dig-holes "$DATA/swap"
    layout=$(extents layout "$DATA/swap")
    succeed unshare "$DATA/swap"
    assert_equal "$(extents layout "$DATA/swap")" "$layout"
    swap_sized "$DATA/other" </dev/null
    xfs_io -c "reflink $DATA/swap $((4160 * KIB)) 0 1m" "$DATA/other" >/dev/null
    if swap_on "$DATA/swap"; then fail "swapon takes it as it is"; fi
    first=$(xfs_io -r -c 'fiemap 0 4k' "$DATA/swap" | grep -oE ': [0-9]+\.\.')

    ctl unshare --fill --json "$DATA/swap"
    assert_status 0
    assert_json ".files_filled == 1 and .bytes_filled == 5 * $MIB and .complete"
    assert_equal "$(extents mapped "$DATA/swap")" $((6 * MIB + 64 * KIB))
    assert_equal "$(extents unwritten "$DATA/swap")" 0
    # btrfs reports all of an extent as reflinked if a part is.
    [[ $FS == btrfs ]] ||
        assert_equal "$(xfs_io -r -c 'fiemap 0 4k' "$DATA/swap" | grep -oE ': [0-9]+\.\.')" "$first"
    swap_on "$DATA/swap"
    swap_off
    succeed run "$DATA"
    swap_on "$DATA/swap"
}

@test "unshare --fill refuses a file in use or too large, and yields to a program that opens it" {
    noise data 5000 >"$DATA/file"
    truncate -s 3G "$DATA/file"
    refused 'needs up to 3.* nothing was changed' unshare --fill "$DATA/file"
    truncate -s 1000000 "$DATA/file"
    cp "$DATA/file" "$WORK/expected"
    use_file read "$DATA/file"
    refused "open or mapped by process $USER_PID " unshare --fill "$DATA/file"
    end_use
    intervene fiemap each "dd if='$DATA/file' iflag=nonblock count=0 2>/dev/null"
    refused 'opened by another program' unshare --fill "$DATA/file"
    assert_equal "$(extents mapped "$DATA/file")" $((8 * KIB))
    launch_with
    succeed unshare --fill "$DATA/file"
    assert_equal "$(extents mapped "$DATA/file")" $((245 * 4 * KIB))
    cmp "$WORK/expected" "$DATA/file"
}
