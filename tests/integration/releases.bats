#!/usr/bin/env bats
# What each release has stored opens whole. tests/releases/keep says what is in there.

load helpers/all
load helpers/images

RELEASES=$BATS_TEST_DIRNAME/../releases

setup() {
    make_scratch
}

mount_volume_of() {
    tar --extract --file "$1/$FS.tar.xz" --directory "$WORK"
    export IMAGE=$WORK/disk MOUNT_OPTIONS=defaults
    mount_volume "$MOUNTS/kept"
}

@test "tests/releases has the state of this version" {
    succeed --version
    [[ -d $RELEASES/$(cut -d ' ' -f 2 "$WORK/stdout") ]]
}

@test "a volume's state needs no repair and no reading, and its index, log and history serve" {
    for release in "$RELEASES"/*/; do
        mount_volume_of "$release"
        succeed status "$DATA"
        assert_json '.volumes[0] | .error == null and .pending_blocks > 0 and
            .last_pass.command == "gc" and .hosts[0].name == "one"'
        succeed history "$DATA"
        assert_json '[.passes[].command] == ["run", "gc"]'
        succeed check --repair "$DATA" # which migrates
        assert_json '.ok and .problems == []'
        assert_next_pass_reads_nothing

        stored=$(extents distinct "$DATA")
        for name in a unique imported; do cp --reflink=never --sparse=never "$DATA/$name"{,.copy}; done
        pass
        assert_json '.files_read == 3 and .repairs == 0'
        assert_stored "$stored" "$DATA"
        remove_volume
    done
}

@test "forget knows every name in a volume's state" {
    for release in "$RELEASES"/*/; do
        mount_volume_of "$release"
        succeed forget "$DATA"
        assert_absent "$STATE"
        remove_volume
    done
}

@test "a store gives its images back, and takes them again without new units" {
    STORE=$WORK/store
    for release in "$RELEASES"/*/; do
        rm -rf "$STORE"
        tar --extract --file "$release/store.tar.xz" --directory "$WORK"
        succeed image verify "$STORE"
        for name in image second; do
            succeed image pull --force "$STORE" "$name" "$WORK/$name"
            succeed image push "$WORK/$name" "$STORE" "$name.again"
            assert_json '.bytes_new == 0'
        done
        (cd "$WORK" && sha256sum --check --strict "$release/images.sha256")
    done
}

@test "the catalog of a later version is refused, and left as it is" {
    make_volume
    equal_files content 64K "$DATA"/{a,b}
    pass
    printf '\0\0\1\0' | write_at "$STATE/catalog.db" 60 # where SQLite keeps user_version
    cp "$STATE/catalog.db" "$WORK/catalog"
    for command in run gc history check 'check --repair'; do
        read -ra words <<<"$command"
        refused 'newer version' "${words[@]}" "$DATA"
    done
    cmp "$STATE/catalog.db" "$WORK/catalog"
}
