#!/usr/bin/env bats
# XFS cannot tell what has changed in an unshared file. What that costs is bounded.

load helpers/all
load helpers/daemon

setup() {
    make_scratch
    make_volume 2G
    LOG=$DATA/log
}

# The second pass finds that the file has only grown.
make_log() {
    noise log 160M >"$LOG"
    noise known 1M >"$DATA/known"
    pass
    noise line 1000 >>"$LOG"
    pass
    assert_json ".bytes_read == 160 * $MIB + 1000"
}

@test "a log is read from its old end on, and in full when its size has doubled" {
    make_log
    { noise line $((4 * KIB - 1000)) && noise known 1M; } >>"$LOG"
    pass
    assert_json ".bytes_read <= 37 * $MIB + 4096 and .bytes_shared == $MIB"
    noise more 100M >>"$LOG"
    pass
    assert_json ".bytes_read >= 260 * $MIB"
}

@test "a log that is overwritten without growing is read in full" {
    make_log
    noise known 1M | dd of="$LOG" bs=1M seek=8 conv=notrunc iflag=fullblock status=none
    pass
    assert_json ".bytes_shared == $MIB"
}

@test "a log that is truncated and grows past its old size is read in full" {
    make_log
    { noise known 1M && noise next 170M; } >"$LOG"
    pass
    pass
    assert_stored "171 * MIB" "$DATA"
    pass
    assert_json '.bytes_read == 0'
}

@test "a file that grows and is overwritten is no log" {
    noise image 160M >"$LOG"
    pass
    for round in 1 2 3; do
        noise "header$round" 4K | dd of="$LOG" conv=notrunc status=none
        noise "cluster$round" 64K >>"$LOG"
        pass
        assert_json ".bytes_read >= 160 * $MIB"
    done
}

@test "the daemon does not read an image at every scan while it is being written" {
    noise image 160M >"$DATA/image"
    serve 'scan-interval = 1s'
    exec {image}<>"$DATA/image"
    for round in {1..40}; do
        noise "$round" 4K >&"$image"
        sleep 0.25
    done
    assert "$(total_read) <= 3 * 160 * MIB"
    exec {image}>&-
    stop_daemon
    pass
    assert_json ".bytes_read == 160 * $MIB"
}
