#!/usr/bin/env bats
# File IDs are reused. Most tests narrow their range, at its top, where SQLite sees locations as
# negative.

load helpers/all
load helpers/catalog
load helpers/images
load helpers/intervene

LAST=$(((1 << 30) - 2))

# leave_ids COUNT: catalogs the top and DATA, and leaves that many IDs for all else.
leave_ids() {
    succeed run "$DATA"
    sql "UPDATE file_ids SET first = $LAST + 1 - $1, next = $LAST + 1 - $1"
}

id_of() {
    sql "SELECT id FROM files WHERE name = CAST('$1' AS BLOB)"
}

@test "past the last ID the counter starts again and skips those in use, and no file is read twice" {
    equal_files content 1M "$DATA"/{a,b,c}
    succeed run "$DATA"
    freed=$(id_of b)
    rm "$DATA/b"
    succeed run "$DATA"
    sql "UPDATE file_ids SET next = $LAST - 2"
    equal_files content 1M "$DATA"/{1..6}
    pass
    assert_json '.files_read == 6 and .repairs == 0'
    assert_stored MIB "$DATA"
    assert_equal "$(sql "SELECT count(*) FROM files WHERE id >= $LAST - 2 OR id = $freed")" 4
    assert_next_pass_reads_nothing
}

@test "many more files than there are IDs come and go" {
    leave_ids 9
    noise stays 256K >"$DATA/stays"
    for round in {1..8}; do
        rm -rf "$DATA"/round-*
        mkdir "$DATA/round-$round"
        equal_files "$((round % 3))" 256K "$DATA/round-$round"/{a,b}
        noise stays 256K >"$DATA/round-$round/c"
        succeed run "$DATA"
        assert_json ".complete and .repairs == 0 and .files_read == 3 + (if $round == 1 then 1 else 0 end)"
        assert_stored "512 * KIB" "$DATA"
    done
    assert_next_pass_reads_nothing
}

@test "a full catalog is an error and is kept; it takes new files once others are deleted" {
    leave_ids 3
    equal_files content 1M "$DATA"/{a,b}
    succeed run "$DATA"
    equal_files content 1M "$DATA"/{c,d}
    refused 'cannot take in all new files: the catalog is full' run "$DATA"
    assert_not_in stderr 'repair|corrupt'
    assert_stored "2 * MIB" "$DATA"
    rm "$DATA/a"
    refused 'catalog is full' run "$DATA" # the ID is free only after the walk
    pass
    assert_json '.files_read == 1 and .repairs == 0'
    assert_stored MIB "$DATA"
    assert_state_is_sound
}

# A large file gets a new ID when it is first read. With little RAM that takes several rounds.
@test "a file whose ID falls while it is read is still read to its end" {
    leave_ids 3
    noise content 64M >"$DATA/a"
    succeed run "$DATA"
    touch "$DATA/a"
    noise content 64M >"$DATA/b"
    printf '%s: 1024 kB\n' MemFree MemAvailable >"$WORK/meminfo"
    # shellcheck disable=SC2016 # for the inner shell
    launch_with unshare --mount sh -c 'mount --bind "$0" /proc/meminfo && exec "$@"' "$WORK/meminfo"
    succeed run "$DATA"
    launch_with
    assert "$(id_of b) < $(id_of a)"
    assert_stored "64 * MIB" "$DATA"
    assert_next_pass_reads_nothing
}

stop_at_dedupe_call() {
    signal_at dedupe "$1" TERM
    invoke run --json "$DATA"
    launch_with
    assert_json '.complete == false'
}

# A stopped batch is resumed without the later logs, so it still matches b with the deleted a.
# Its stop is delayed for as long as its first progress took, so many calls must be left.
@test "an old match whose source's ID has gone to a directory does it no harm" {
    noise small 1M >"$DATA/a"
    equal_files first 20M "$DATA/p"
    equal_files second 16M "$DATA/x"
    for n in {1..256}; do noise "$n" 16K >"$DATA/x$n"; done
    succeed run "$DATA"
    reused=$(id_of a)
    noise small 1M >"$DATA/b"
    noise first 20M >"$DATA/q"
    noise second 16M >"$DATA/y"
    for n in {1..256}; do noise "$n" 16K >"$DATA/y$n"; done
    stop_at_dedupe_call 7
    rm "$DATA/a"
    sql 'DELETE FROM walks' # or the times of the stopped pass decide whether the next one walks
    stop_at_dedupe_call 1
    assert "$(sql 'SELECT max(finished) FROM logs') > 0"

    sql "UPDATE file_ids SET next = $reused"
    mkdir "$DATA/directory"
    noise small 1M >"$DATA/directory/c"
    pass
    assert_equal "$(id_of directory)" "$reused"
    assert_stored "41 * MIB" "$DATA"
    assert_next_pass_reads_nothing
}
