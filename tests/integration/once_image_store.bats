#!/usr/bin/env bats
# Pushing, listing, verifying and removing.

load helpers/all
load helpers/images
load helpers/intervene

setup() {
    make_scratch
    make_images
    mkdir "$WORK/out"
    mount -t tmpfs none "$WORK/out"
}

store_bytes() {
    find "$STORE" -type f -printf '%s\n' | awk '{ sum += $1 } END { print sum }'
}

assert_store_has() {
    local name
    succeed image verify "$STORE"
    assert_json ".ok and ([.images[] | select(.ok) | .name] | join(\" \")) == \"$*\""
    for name; do
        pull "$STORE" "$name" "$WORK/out/image"
        rm "$WORK/out/image"
    done
}

@test "a store keeps data once, compressed and without zeros, in chunks that anyone may read" {
    push web
    assert_json ".data_bytes == 9 * $MIB and .size_bytes == 64 * $MIB"
    first=$(store_bytes)
    assert "$first < 7300 * KIB"
    push mail
    assert "$(store_bytes) - $first < 1400 * KIB"
    "$DEDUPCTL" image push - "$STORE" piped < <(cat "$WORK/web")
    : >"$WORK/empty"
    truncate -s 5000 "$WORK/hole"
    cp "$WORK/web" "$WORK/piped"
    push empty hole

    succeed image list "$STORE"
    assert_json '[.images[].name] == ["empty", "hole", "mail", "piped", "web"]'
    assert_json '.images[3].digest == .images[4].digest and .images[2].digest != .images[3].digest'
    assert_between .store_bytes "$(store_bytes) - 100" "$(store_bytes)"
    assert_equal "$(find "$STORE" -type f \( -size +1280k -o ! -perm 644 \) | wc -l)" 0
    chunk=$(largest_chunk)
    assert_equal "$(sha256sum <"$chunk" | head -c 32)" "${chunk##*/}"
    assert_store_has empty hole mail piped web
}

@test "a name keeps its image unless --force is given" {
    push web web
    flip "$WORK/web" 5000
    refused 'another image named web' image push "$WORK/web" "$STORE" web
    refused 'another image named web' image push "$WORK/mail" "$STORE" web
    succeed image push --force --level 1 "$WORK/web" "$STORE" web
    assert_store_has web
}

@test "remove frees all that no image needs" {
    push mail
    alone=$(store_bytes)
    rm -r "$STORE"
    push web mail
    refused 'no image named other' image remove "$STORE" web other
    assert_store_has mail web
    before=$(store_bytes)
    succeed image remove "$STORE" web
    assert_json ".bytes_freed == $before - $(store_bytes)"
    assert "$(store_bytes) <= $alone + 4 * KIB"
    assert_store_has mail
    succeed image remove "$STORE" mail
    assert_json '.store_bytes == 0'
}

@test "pushes at the same time, and a remove among them, leave the store valid" {
    push base
    pids=()
    for name in web mail web mail; do
        "$DEDUPCTL" image push "$WORK/$name" "$STORE" "$name" 3>&- &
        pids+=($!)
    done
    succeed image remove "$STORE" base
    for pid in "${pids[@]}"; do wait "$pid"; done
    assert_store_has mail web
}

@test "a push or a remove that is killed at any step leaves the store valid" {
    head -c 3M "$WORK/web" >"$WORK/short"
    head -c 3M "$WORK/mail" >"$WORK/kept"
    push kept
    cp -r "$STORE" "$WORK/before"
    for command in "push $WORK/short $STORE short" "remove $STORE kept"; do
        read -ra words <<<"$command"
        for ((step = 1; ; step++)); do
            rm -r "$STORE" && cp -r "$WORK/before" "$STORE"
            signal_at sync "$step" KILL
            invoke image "${words[@]}"
            launch_with
            intervened || break
            succeed image verify "$STORE"
            succeed image remove "$STORE"
            succeed image verify "$STORE"
        done
        assert "step > 3 && STATUS == 0"
        rm -r "$WORK/before" && cp -r "$STORE" "$WORK/before"
    done
    assert_store_has short
}

@test "damage is named, gives no file, and is repaired by pushing again" {
    push web
    chunk=$(largest_chunk)
    for damage in "flip $chunk 500000" "truncate -s 500000 $chunk" "rm $chunk" "ln -sf $WORK/base $chunk" \
        "flip $STORE/images/web 20" "flip $STORE/images/web 5000" "truncate -s -1 $STORE/images/web" \
        "truncate -s 1T $STORE/images/web"; do
        read -ra words <<<"$damage"
        "${words[@]}"
        refused '(chunks/.*|images/web) is (corrupt|missing)' image pull "$STORE" web "$WORK/out/image"
        assert_names "$WORK/out"
        refused 'not sound' image verify --json "$STORE"
        assert_json '.ok == false and .images == [{name: "web", ok: false}]'
        succeed image push --force "$WORK/web" "$STORE" web
        succeed image remove "$STORE"
        assert_store_has web
        chunk=$(largest_chunk)
    done

    flip "$chunk" 30
    refused "${chunk##*/} is corrupt" image verify "$STORE"
    mkfifo "$STORE/images/pipe"
    refused 'no image named pipe' image pull "$STORE" pipe "$WORK/out/other"
}

@test "a new image does not come to depend on a damaged chunk" {
    push base
    flip "$(largest_chunk)" 500000
    push web
    assert_in stderr corrupt
    succeed image verify "$STORE" web
}

@test "remove keeps all while it cannot tell what an image needs, and a newer store is refused" {
    push web mail
    before=$(store_bytes)
    flip "$STORE/images/mail" 5000
    refused 'mail is corrupt' image remove "$STORE" web
    assert_equal "$(store_bytes)" "$before"
    flip "$STORE/images/web" 9
    refused 'newer version' image pull "$STORE" web "$WORK/out/image"
    refused 'newer version' image list "$STORE"
    assert_in stdout mail
    sed -i 's/1$/2/' "$STORE/dedupd-store"
    refused 'newer version' image push "$WORK/base" "$STORE" base
}

@test "wrong usage is refused before anything is made" {
    for command in '' pusj "push $WORK/web $STORE ../up" "push $WORK/web $STORE .hidden" "push $WORK/web $STORE" \
        "push --level 20 $WORK/web $STORE web" "push $WORK/web http://127.0.0.1/store web" "list --force $STORE" \
        "pull --retries many $STORE web $WORK/out/image" "pull --erase-device $STORE web $WORK/out/image"; do
        read -ra words <<<"$command"
        invoke image "${words[@]}"
        assert_status 2
    done
    assert_absent "$STORE"
    refused 'not empty' image push "$WORK/web" "$WORK" web
    refused 'no image store' image remove "$WORK/out"
    refused 'http or https' image pull "file://$STORE" web "$WORK/out/image"
    assert_names "$WORK/out"
}
