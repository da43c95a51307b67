#!/usr/bin/env bats
# An error is not damage: only proven corruption rebuilds the state, and a damaged catalog is kept.

load helpers/all
load helpers/full

EIO=5 EBADMSG=74 EUCLEAN=117

setup() {
    make_scratch
    make_volume 512M
    equal_files shared 1M "$DATA"/{a,b}
    invoke run --hash xxh3 "$DATA" # so that passes read the files
    assert_status 0
    KEPT=$STATE/catalog.damaged.db
}

# run_failing VARIABLE=VALUE... -- ARGUMENT...: see fixtures/preload_errors.c.
run_failing() {
    local variables=()
    while [[ $1 != -- ]]; do variables+=("$1") && shift; done
    launch_with "$FIXTURES/without_io_uring" ENOSYS \
        env LD_PRELOAD="$FIXTURES/preload_errors.so" "${variables[@]}"
    invoke "${@:2}"
    launch_with
    assert_not_in stderr 'unknown error'
}

# The first pass is still in the history, and its files are not read again.
assert_catalog_is_kept() {
    assert_absent "$KEPT"
    invoke history --json "$DATA"
    assert_json '.passes[0].bytes_hashed == 2 * 1024 * 1024'
    invoke run --json "$DATA"
    assert_status 0
    assert_json ".bytes_hashed <= ${1:-0}"
}

change_catalog() {
    python3 -c 'import sqlite3, sys; sqlite3.connect(sys.argv[1]).executescript(sys.argv[2])' \
        "$STATE/catalog.db" "$1"
}

@test "a transient failure of SQLite is an error, and the catalog is kept" {
    # ERROR, PERM, BUSY, LOCKED, INTERRUPT, PROTOCOL and NOLFS
    for code in 1 3 5 6 9 15 22; do
        run_failing FAIL_SQL='FROM files' FAIL_CODE=$code -- run "$DATA"
        assert_status 1
        assert_in stderr 'SQLite has failed; the state is kept|too large'
        assert_not_in stderr repairing
    done
    assert_catalog_is_kept
}

@test "a catalog that cannot be read is not taken for corrupt, whichever read fails" {
    for ((from = 1; ; from++)); do
        run_failing FAIL_FILE=catalog.db FAIL_ERRNO=$EIO FAIL_FROM=$from -- check --repair "$DATA"
        assert_not_in stderr 'corrupt|damaged'
        [[ -s $WORK/stderr ]] || break
        assert_in stderr 'Input/output error'
    done
    assert_status 0
    assert "from > 10"
    assert_catalog_is_kept
}

@test "the kernel's EUCLEAN or EBADMSG for a file of the state rebuilds nothing" {
    for errno in $EUCLEAN $EBADMSG; do
        for file in catalog.db .dedupd/volume .shard; do
            run_failing FAIL_FILE=$file FAIL_ERRNO="$errno" -- check --repair "$DATA"
            assert_status 1
            assert_in stderr 'Structure needs cleaning|Bad message'
            assert_not_in stderr repairing
        done
    done
    assert_catalog_is_kept
}

@test "the kernel's EUCLEAN or EBADMSG for a user's file is a warning, and the state is kept" {
    for errno in $EUCLEAN $EBADMSG; do
        noise shared 1M >"$DATA/new-$errno"
        run_failing FAIL_FILE=/new- FAIL_ERRNO="$errno" -- run --json --quiet "$DATA"
        assert_json '.repairs == 0 and .skipped.unreadable > 0'
        assert_in stderr "warning: .*new-$errno: skipped: (Structure needs cleaning|Bad message)"
    done
    run_failing FAIL_FILE=/new- FAIL_ERRNO=$EBADMSG -- import "$DATA/new-$EBADMSG" "$DATA/imported"
    assert_status 1
    assert_in stderr 'cannot read .*Bad message'
    assert_catalog_is_kept $((2 * MIB))
}

@test "an index that fails again after its repair does not cost a sound catalog" {
    noise shared 1M >"$DATA/c"
    run_failing FAIL_FILE=.log FAIL_ERRNO=0 -- run "$DATA"
    assert_status 1
    assert_in stderr 'index or a write log is corrupt'
    assert_not_in stderr catalog
    assert_catalog_is_kept "$MIB"
    assert_stored MIB "$DATA"
}

@test "a catalog with wrong tables or a wrong header is replaced automatically" {
    for change in 'DROP TABLE totals' 'ALTER TABLE files RENAME COLUMN stamp TO other' \
        'PRAGMA user_version = 0' format \
        "PRAGMA writable_schema = ON; UPDATE sqlite_master SET sql = 'CREATE (' WHERE name = 'gaps'"; do
        if [[ $change == format ]]; then
            printf '\x7f' | write_at "$STATE/catalog.db" 47 # the schema format number
        else
            change_catalog "$change"
        fi
        cp "$STATE/catalog.db" "$WORK/damaged"
        invoke run --json "$DATA"
        assert_json '.complete and .repairs == 1'
        cmp "$WORK/damaged" "$KEPT"
    done
    assert_equal "$(find "$STATE" -name '*damaged*.db' | wc -l)" 1
}

@test "a damaged catalog is kept with its journal, and can be deleted without a trace" {
    noise damage 4K | write_at "$STATE/catalog.db" 0
    zeros 512 >"$STATE/catalog.db-journal"
    cp "$STATE/catalog.db" "$WORK/damaged"
    invoke check "$DATA"
    assert_status 1
    assert_absent "$KEPT"
    invoke run "$DATA"
    assert_status 0
    assert_in stderr "kept as $KEPT"
    cmp "$WORK/damaged" "$KEPT"
    cmp <(zeros 512) "$KEPT-journal"
    invoke check "$DATA"
    assert_status 0
    assert_in stderr "$KEPT is left from a repair"
    rm "$KEPT" "$KEPT-journal"
    invoke run "$DATA"
    assert_status 0
    assert_empty stderr
}

@test "a damaged catalog is kept on a full volume too, with the advice to delete it" {
    noise damage 16M >"$STATE/catalog.db"
    rm "$STATE"/index/*
    fill_leaving 0
    invoke run --quiet --exclude filler "$DATA"
    assert_status 1
    assert_in stderr 'too little free space'
    assert_in stderr "$KEPT .*can be deleted to free 16.0 MiB"
    cmp <(noise damage 16M) "$KEPT"
    rm "$KEPT"
    remount
    equal_files more 1M "$DATA"/{c,d}
    invoke run --exclude filler "$DATA"
    assert_status 0
    assert_stored "2 * MIB" "$DATA"
}

@test "on a full volume, what only the arena holds makes room beside a damaged catalog" {
    equal_files deleted 16M "$DATA"/{c,d}
    invoke run "$DATA"
    rm "$DATA"/{c,d}
    equal_files more 1M "$DATA"/{e,f}
    noise damage 16M >"$STATE/catalog.db"
    remount
    fill_leaving 0
    invoke run --exclude filler "$DATA"
    assert_status 0
    cmp <(noise damage 16M) "$KEPT"
    assert_stored "2 * MIB" "$DATA"
}
