#!/usr/bin/env bats
# dedupctl unshare.

load helpers/all
load helpers/intervene

fragments() {
    extents layout "$1" | wc -w
}

@test "files get private, contiguous blocks, and a pass that finds them unchanged leaves them so" {
    for number in {1..48}; do noise "own $number" 64K && noise "common $number" 64K; done >"$DATA/a"
    for number in {1..48}; do noise "not $number" 64K && noise "common $number" 64K; done >"$DATA/b"
    echo tail | tee -a "$DATA/a" >>"$DATA/b"
    pass
    assert "$(fragments "$DATA/a") + $(fragments "$DATA/b") > 90"
    measure unshare --json "$DATA"
    assert_status 0
    assert_json '.files_unshared == 2 and .complete'
    assert_in stderr 'setfattr -n user.dedupd -v off'
    assert_unshared "$DATA"
    assert "$(fragments "$DATA/a") <= 2 && $(fragments "$DATA/b") <= 2"
    assert_freed "-3 * MIB"
    pass
    assert_unshared "$DATA"
    ctl gc "$DATA"
    pass
    assert_unshared "$DATA"
    ctl unshare --json "$DATA"
    assert_json '.bytes_rewritten == 0'
    ctl check "$DATA"
    assert_status 0
}

@test "only the named files change, also opted-out ones, and holes and preallocation stay" {
    mkdir "$DATA/mine"
    noise content 2M >"$DATA/other"
    noise content 1M | write_at "$DATA/other" $((300 * MIB))
    cp --reflink=always "$DATA/other" "$DATA/mine/sparse"
    cp --reflink=always "$DATA/other" "$DATA/mine/left.tmp"
    fallocate --offset 8M --length 1M "$DATA/mine/sparse"
    setfattr -n user.dedupd -v off "$DATA/mine" "$DATA/mine/sparse"
    before=$(extents layout "$DATA/other" "$DATA/mine/left.tmp")
    measure unshare --json --exclude '*.tmp' "$DATA/mine"
    assert_json ".files_unshared == 1 and .bytes_unshared == 3 * $MIB"
    assert_unshared "$DATA/mine/sparse"
    assert_equal "$(extents mapped "$DATA/mine/sparse")" $((4 * MIB))
    assert_equal "$(extents unwritten "$DATA/mine/sparse")" $((MIB))
    assert_equal "$(extents layout "$DATA/other" "$DATA/mine/left.tmp")" "$before"
    assert_absent "$STATE"
}

@test "a write between the copy and the move stands, and the rest is unshared" {
    noise content 8M | tee "$WORK/expected" >"$DATA/a"
    cp --reflink=always "$DATA/a" "$DATA/b"
    echo written | write_at "$WORK/expected" 5000000
    intervene dedupe 1 "echo written | dd of=$DATA/b bs=1 seek=5000000 conv=notrunc status=none"
    invoke unshare --json "$DATA/b"
    assert_intervened
    assert_json '.complete'
    remount
    cmp "$WORK/expected" "$DATA/b"
    cmp <(noise content 8M) "$DATA/a"
    assert_unshared "$DATA"
}

@test "without room for it all, nothing is changed" {
    make_volume 400M
    noise content 16M >"$DATA/0"
    for number in {1..30}; do cp --reflink=always "$DATA/0" "$DATA/$number"; done
    ctl unshare "$DATA"
    assert_status 1
    assert_in stderr 'needs up to 5[0-9.]+ MiB, and .* is free; nothing was changed'
    assert_stored "16 * MIB" "$DATA"
}

@test "an ordinary user can estimate, analyze and unshare their own files" {
    equal_files content 2M "$DATA"/{a,b}
    cp --reflink=always "$DATA/a" "$DATA/c"
    drop_root
    ctl estimate --json "$DATA"
    assert_between .bytes_reclaimable MIB "2 * MIB"
    ctl analyze --json "$DATA"
    assert_json ".bytes_reclaimable == 4 * $MIB"
    chown -R "$ORDINARY_USER" "$DATA"
    measure unshare "$DATA/c"
    assert_status 0
    assert_unshared "$DATA"
}
