#!/usr/bin/env bats
# Copying files onto a volume without writing what it holds.
# bats file_tags=threads

load helpers/all
load helpers/images
load helpers/intervene
load helpers/full

# import NAME [OPTION...]: from WORK to DATA.
import() {
    succeed import "$WORK/$1" "$DATA/$1" "${@:2}"
    cmp "$WORK/$1" "$DATA/$1"
}

@test "known blocks are cloned, zeros become holes, and the next pass has nothing to read" {
    make_images
    import web
    assert_json ".bytes_written == 9 * $MIB and .bytes_cloned == 0 and .size_bytes == 64 * $MIB"
    before=$(used_bytes)
    import mail
    assert_json ".bytes_written == $MIB + 8192 + 1234 and .bytes_cloned == 8 * $MIB"
    assert "$(used_bytes) - $before < 2 * MIB"
    assert_stored "10 * MIB + 12 * KIB" "$DATA"
    assert_names "$DATA" mail web
    assert_next_pass_reads_nothing

    # What was imported is a source for a pass, and its space returns.
    noise mail 1M >"$DATA/copy"
    pass
    assert_stored "10 * MIB + 12 * KIB" "$DATA"
    rm "$DATA"/*
    pass
    assert "$(used_bytes) < $before - 8 * MIB"
}

@test "standard input, odd sizes and other hashes come out whole" {
    noise known 3M >"$DATA/known"
    for options in --hash=xxh3 '--hash=sha256 --block-size=64K'; do
        read -ra words <<<"$options"
        pass "${words[@]}" "$DATA"
        for size in 0 1 4095 4096 65537 $((3 * MIB + 5)); do
            { noise known "$size" && zeros $((size % 2 * 20 * MIB)); } >"$WORK/file"
            "$DEDUPCTL" import --json --force --memory 24M - "$DATA/file" < <(cat "$WORK/file") >"$WORK/stdout"
            cmp "$WORK/file" "$DATA/file"
        done
        assert_json ".bytes_cloned == 3 * $MIB and .bytes_written <= 65536"
        assert_next_pass_reads_nothing "${words[@]}"
    done
}

@test "a file shares with itself, within the cap on references" {
    { noise part 2M && noise other 20M && noise part 2M && noise part 2M; } >"$WORK/thrice"
    import thrice
    assert_stored "22 * MIB" "$DATA/thrice"

    repeated_block 128M >"$WORK/same"
    import same
    assert "$(extents distinct "$DATA/same") < MIB && $(filefrag "$DATA/same" | awk '{ print $2 }') < 1000"

    python3 -c 'import sys; sys.stdout.buffer.write((b"y" * 4096 + bytes(4096)) * 5000)' >"$WORK/spaced"
    import spaced
    assert "$(extents distinct "$DATA/spaced") > 8 * KIB && $(extents distinct "$DATA/spaced") < 64 * KIB"
    assert_next_pass_reads_nothing
}

@test "a source that has been deleted or replaced does not hide the other copies" {
    noise content 2M >"$WORK/file"
    for name in first second; do succeed import "$WORK/file" "$DATA/$name"; done
    rm "$DATA/first"
    for _ in 1 2; do
        succeed import --force "$DATA/second" "$DATA/second"
        assert_json '.bytes_written == 0'
    done
    cmp "$WORK/file" "$DATA/second"
    assert_next_pass_reads_nothing
}

@test "a stale index changes no byte, even if the source is written just before the clone" {
    equal_files content 4M "$WORK/file" "$DATA/known"
    pass
    noise early 8K | write_at "$DATA/known" "$MIB"
    intervene clone 1 "printf late | dd of='$DATA/known' conv=notrunc status=none"
    import file
    assert_intervened
    assert_json ".bytes_written == 12288 and .bytes_cloned == 4 * $MIB - 12288"

    launch_with
    truncate -s 1M "$DATA/known"
    rm "$DATA/file"
    import file
    assert_state_is_sound
}

@test "it succeeds without room for a full copy, and leaves nothing if the new data has none" {
    remove_scratch
    make_small_volume
    pass
    fill_leaving $((16 * MIB))
    remount
    { noise whole 32M && noise new 1M && noise common 16M; } >"$WORK/large"
    import large
    noise unknown 64M >"$WORK/unknown"
    refused 'no space' import "$WORK/unknown" "$DATA/unknown"
    assert_names "$DATA" a b c d large
}

@test "DEST appears whole or not at all, and is replaced only with --force" {
    equal_files content 4M "$WORK/file" "$DATA/known"
    pass
    echo old >"$DATA/file"
    refused 'exists.*--force' import "$WORK/file" "$DATA/file"
    for signal in KILL TERM; do
        signal_at clone 1 "$signal"
        ctl import --force "$WORK/file" "$DATA/file"
        assert "STATUS != 0"
    done
    intervene clone 1 "echo first >'$DATA/raced'"
    refused exists import "$WORK/file" "$DATA/raced"
    assert_equal "$(<"$DATA/raced")" first
    noise more 24M >>"$WORK/file"
    intervene clone 1 "echo more >>'$WORK/file'"
    refused 'changed while' import "$WORK/file" "$DATA/moving"

    launch_with
    chown 1000:1001 "$DATA/file"
    chmod 600 "$DATA/file"
    import file --force
    assert_equal "$(stat -c '%a %u %g' "$DATA/file")" '600 1000 1001'
    chmod 660 "$WORK/file"
    succeed import "$WORK/file" "$DATA/new"
    assert_equal "$(stat -c %a "$DATA/new")" 640
    assert_names "$DATA" file known new raced
    assert_state_is_sound
}

@test "share-between, exclusions and opt-outs hold" {
    mkdir "$DATA"/{x,y,off}
    printf '%s\n' '[volume test]' "path = $DATA" 'share-between = directory' 'exclude = *.private' >"$WORK/conf"
    equal_files content 1M "$WORK/file" "$DATA/x/known"
    setfattr -n user.dedupd -v off "$DATA/off"
    pass --config "$WORK/conf" "$DATA"
    for name in y/first off/first off/second x/file.private; do
        succeed import --config "$WORK/conf" "$WORK/file" "$DATA/$name"
        assert_unshared "$DATA/$name"
    done
    succeed import --config "$WORK/conf" "$WORK/file" "$DATA/x/second"
    assert_stored MIB "$DATA"/x/{known,second}
    assert_next_pass_reads_nothing --config "$WORK/conf"

    setfattr -n user.dedupd -v off "$DATA/y/first"
    succeed import --config "$WORK/conf" "$WORK/file" "$DATA/y/second"
    assert_unshared "$DATA/y"
}

@test "a sparse file of 15 TiB takes no time, and damaged state is repaired on the way" {
    noise content 1M >"$DATA/known"
    pass
    flip "$(find "$STATE/index" -name '*.run')" 100
    noise content 1M | write_at "$WORK/huge" $((15 << 40))
    succeed import "$WORK/huge" "$DATA/huge"
    assert_in stderr repairing
    cmp -i $((15 << 40)) "$WORK/huge" "$DATA/huge"
    assert_stored MIB "$DATA"
    succeed run "$DATA"
    assert_json '.bytes_hashed == 0 and .repairs == 0'
}

@test "what cannot be imported is named" {
    noise content 8K >"$WORK/file"
    refused 'missing: No such file' import "$WORK/missing" "$DATA/a"
    refused 'Is a directory' import "$WORK" "$DATA/a"
    refused 'no regular file' import "$WORK/file" "$DATA"
    refused 'No such file' import "$WORK/file" "$DATA/missing/a"
    mkdir "$WORK/memory"
    mount -t tmpfs none "$WORK/memory"
    refused 'tmpfs.*not supported' import "$WORK/file" "$WORK/memory/a"
    assert_names "$VOLUME" data
}
