#!/usr/bin/env bats
# Pulls onto a volume that goes by btrfs's checksums, from stores with and without hints for them.

load helpers/all
load helpers/catalog
load helpers/images

setup() {
    make_scratch
    make_volume
    make_images
    push web mail
}

hold_base() {
    dd if="$WORK/base" of="$DATA/base" bs=1M status=none
    pass
}

@test "a pull clones what the volume holds, with each type of checksum" {
    for type in crc32c xxhash sha256 blake2; do
        make_volume 2G "--csum $type"
        hold_base
        pull "$STORE" web "$DATA/web"
        assert_json ".bytes_cloned == 8 * $MIB and .bytes_fetched < 1.2 * $MIB"
        assert_next_pass_reads_nothing
        remove_volume
    done
}

@test "without hints, what an earlier pull has brought is not fetched again" {
    rm -r "$STORE/hints"
    serve_store
    pull "$URL" web "$DATA/web"
    assert_in stderr 'no usable hints.*image hint'
    pull "$URL" mail "$DATA/mail"
    assert_json ".bytes_fetched < 1.5 * $MIB"
    assert_next_pass_reads_nothing

    rm "$DATA"/{web,mail}
    pass
    assert_equal "$(sql 'SELECT count(*) FROM pulled_units')" 0
}

@test "a server that refuses the hints does not fail the pull" {
    serve_store '' 'location /store/hints { return 403; }'
    pull "$URL" web "$DATA/web"
    assert_in stderr 'no usable hints'
}

@test "image hint gives a store the files that a push would have, once" {
    mv "$STORE/hints" "$WORK/pushed"
    succeed image hint "$STORE" web
    assert_json '.images_hinted == 1 and .bytes_written > 0'
    succeed image hint "$STORE"
    assert_json '.images_hinted == 1'
    diff -r "$WORK/pushed" "$STORE/hints"
    succeed image hint "$STORE"
    assert_json '.images_hinted == 0 and .bytes_written == 0'
    refused 'no image named other' image hint "$STORE" other
}

@test "a store of 1.0.0 gets hints, with which its images are cloned" {
    rm -r "$STORE"
    tar --extract --file "$BATS_TEST_DIRNAME/../releases/1.0.0/store.tar.xz" --directory "$WORK"
    succeed image pull "$STORE" image "$WORK/image"
    dd if="$WORK/image" of="$DATA/copy" bs=4K conv=sparse status=none
    pass
    succeed image hint "$STORE"
    pull "$STORE" image "$DATA/image"
    assert_json '.bytes_cloned > .data_bytes - 4096'
    succeed image verify "$STORE"
}

@test "damaged hints are reported by verify, ignored by a pull, and mended by image hint" {
    for file in "$STORE"/hints/crc32c-*; do flip "$file" 100; done
    refused 'hints/crc32c-.* is corrupt' image verify "$STORE"
    pull "$STORE" web "$DATA/web"
    assert_in stderr 'no usable hints'
    succeed image hint "$STORE"
    succeed image verify "$STORE"
}

@test "hints go with the last image that has their content" {
    succeed image push "$WORK/web" "$STORE" again
    succeed image remove "$STORE" web mail
    assert_equal "$(find "$STORE/hints" -type f | wc -l)" 4
    succeed image remove "$STORE" again
    assert_names "$STORE/hints"
}
