#!/usr/bin/env bats
# Hard links that come and go, as in rotating backups.

load helpers/all
load helpers/daemon

# rotate DIRECTORY: deletes the oldest generation, and links a new one to DATA/0.
rotate() {
    rm -rf "$1/2"
    [[ ! -d $1/1 ]] || mv "$1/1" "$1/2"
    cp -al "$DATA/0" "$1/1"
}

assert_rotation_reads_nothing() {
    distinct_files content 8 $((256 * KIB)) "$DATA/0/sub"
    pass
    for _ in {1..5}; do
        rotate "$1"
        pass
        assert_json '.files_read == 0 and .bytes_hashed == 0'
    done
}

@test "generations of cp -al are never read" {
    assert_rotation_reads_nothing "$DATA"
}

@test "generations outside the paths cause no read" {
    assert_rotation_reads_nothing "$VOLUME"
}

@test "generations that link to the last one, as with rsync --link-dest, are never read" {
    distinct_files content 8 $((256 * KIB)) "$DATA/0/sub"
    pass
    for night in {1..6}; do
        rm -rf "${DATA:?}/$((night - 3))"
        cp -al "$DATA/$((night - 1))" "$DATA/$night"
        pass
        assert_json '.files_read == 0'
    done
}

@test "a generation that is moved out of the paths leaves its files cataloged" {
    mkdir -p "$DATA"/{kept,old/deep}
    equal_files content 1M "$DATA"/old/deep/{a,b}
    pass
    ln "$DATA"/old/deep/{a,b} "$DATA/kept"
    pass "$DATA/old"
    mv "$DATA/old" "$VOLUME/old"
    pass
    assert_json '.files_read == 0 and .bytes_released == 0 and .files_scanned == 2'
    pass
    assert_json '.files_read == 0'
}

@test "the space of files with hard links returns in one pass, while others have links" {
    mkdir -p "$DATA"/{stays,goes/one}
    noise other 1M >"$DATA/stays/file"
    ln "$DATA"/stays/{file,link}
    equal_files content 1M "$DATA"/goes/one/{a,b}
    cp -al "$DATA"/goes/{one,two}
    pass
    rm -r "$DATA/goes"
    pass
    assert_json ".bytes_released == $MIB and .files_scanned == 2"
}

@test "a write with the mtime restored is noticed in a file with hard links" {
    mkdir "$DATA/sub"
    noise one 2M >"$DATA/a"
    noise other 2M >"$DATA/b"
    ln "$DATA/b" "$DATA/link"
    ln "$DATA/b" "$DATA/sub/link"
    pass
    touch -r "$DATA/b" "$WORK/stamp"
    noise one 2M | write_at "$DATA/b" 0
    touch -r "$WORK/stamp" "$DATA/b"
    pass
    assert_json '.files_read == 1'
    assert_stored "2 * MIB" "$DATA"
}

# bats test_tags=slow
@test "the daemon keeps a file whose cataloged link is deleted, and notices a write to it" {
    mkdir "$DATA/0"
    noise one 1M >"$DATA/0/a"
    noise other 1M >"$DATA/0/b"
    backdate "$DATA"/0/*
    serve
    for _ in 1 2; do
        cp -al "$DATA"/{0,1}
        cp -al "$DATA"/{0,2}
        wait_caught_up
        rm -r "${DATA:?}"/{1,2}
        wait_caught_up
    done
    before=$(total_read)
    ask run --json "$DATA"
    assert_json '.files_read == 0'
    ln "$DATA"/0/{b,link}
    wait_caught_up
    hold_daemon
    touch -r "$DATA/0/b" "$WORK/stamp"
    noise one 1M | write_at "$DATA/0/b" 0
    touch -r "$WORK/stamp" "$DATA/0/b"
    release_daemon
    wait_stored MIB "$DATA/0"
    assert "$(total_read) >= $before + MIB"
}
