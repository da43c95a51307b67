#!/usr/bin/env bats
# Deploying images from nginx onto a volume.
# bats file_tags=threads

load helpers/all
load helpers/images

setup() {
    make_scratch
    make_volume
    make_images
    push web mail
}

sent_bytes() {
    awk '{ sum += $2 } END { print sum + 0 }' "$WORK/access"
}

has_sent() {
    assert "$(sent_bytes) >= $1"
}

@test "what the volume holds is cloned and not fetched, however it got there" {
    serve_store
    pull "$URL" web "$DATA/web"
    assert_json ".bytes_written == 9 * $MIB and .bytes_cloned == 0"
    wait_until has_sent "$(json .bytes_fetched)"
    assert_json ".bytes_fetched == $(sent_bytes)"
    pull "$URL" mail "$DATA/mail"
    assert_json ".bytes_cloned == 8 * $MIB and .bytes_fetched < 1.5 * $MIB"
    assert_stored "10 * MIB + 12 * KIB" "$DATA"
    assert_names "$DATA" mail web
    assert_next_pass_reads_nothing

    make_volume
    dd if="$WORK/base" of="$DATA/base" bs=1M status=none
    pass
    pull "$URL" mail "$DATA/mail"
    assert_json ".bytes_cloned == 8 * $MIB and .bytes_fetched < 1.5 * $MIB"
}

@test "cloned units are verified, and those that are wrong are fetched" {
    pull "$STORE" web "$DATA/web"
    noise overwritten 12K | write_at "$DATA/web" $((2 * MIB))
    pull "$STORE" mail "$DATA/mail"
    assert_json ".bytes_cloned == 8 * $MIB - 12288 and .bytes_written == $MIB + 20480 + 1234"
    assert_state_is_sound
}

@test "a unit that repeats is fetched once" {
    { noise part 1M && zeros 4K && noise part 1M && repeated_block 96M; } >"$WORK/repeats"
    push repeats
    pull "$STORE" repeats "$DATA/repeats"
    assert_json ".bytes_fetched < 1.5 * $MIB"
    assert "$(extents distinct "$DATA/repeats") < 2 * MIB"
}

@test "eight pulls at once come out whole" {
    serve_store
    pids=()
    for number in 1 2 3 4; do
        for name in web mail; do
            "$DEDUPCTL" image pull --quiet "$URL" "$name" "$DATA/$name$number" 3>&- &
            pids+=($!)
        done
    done
    for pid in "${pids[@]}"; do wait "$pid"; done
    for file in "$DATA"/*; do cmp "$file" "$WORK/$(basename "${file%?}")"; done
    assert_stored "10 * MIB + 24 * KIB" "$DATA"
    assert_state_is_sound
}

has_fetched_some() {
    assert "$(du -sB1 "$DATA" | cut -f 1) > MIB"
}

@test "a pull that was killed or stopped goes on, also with another image" {
    for ending in 'KILL web' 'TERM mail'; do
        read -r signal name <<<"$ending"
        serve_faulty holding
        "$DEDUPCTL" image pull --memory 24M "$URL" web "$DATA/image" 3>&- &
        puller=$!
        wait_until has_fetched_some
        kill -s "$signal" "$puller"
        wait "$puller" && fail "it was not stopped"
        stop_server
        assert_absent "$DATA/image"

        succeed run "$DATA"
        assert_json '.files_scanned == 0'

        # Without a server nothing is lost.
        refused 'cannot fetch' image pull --retries 0 "$URL" web "$DATA/image"
        pull "$STORE" "$name" "$DATA/image"
        [[ $name == mail ]] || assert_json ".bytes_resumed > $MIB / 2 and .bytes_resumed + .bytes_written == 9 * $MIB"
        assert_names "$DATA" image
        assert_next_pass_reads_nothing
        rm "$DATA/image"
        pass
    done
}

@test "a volume with SHA-1 clones what an earlier pull has brought" {
    noise other 4K >"$DATA/other"
    pass --hash sha1 "$DATA"
    pull "$STORE" web "$DATA/web"
    pull "$STORE" mail "$DATA/mail"
    assert_between .bytes_cloned "7 * MIB" "8 * MIB"
    assert_next_pass_reads_nothing
}

@test "a volume with larger blocks gets all of it fetched" {
    dd if="$WORK/base" of="$DATA/base" bs=1M status=none
    pass --block-size 8K "$DATA"
    pull "$STORE" web "$DATA/web"
    assert_in stderr 'needs block-size 4K'
    assert_json '.bytes_cloned == 0'
}

@test "state that cannot be used does not hold a pull up" {
    pass
    rm "$STATE/catalog.db"
    mkdir "$STATE/catalog.db"
    pull "$STORE" web "$DATA/web"
    assert_in stderr 'without cloning'
}
