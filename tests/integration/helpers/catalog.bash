# Looking into the catalog of the current volume.

# sql STATEMENTS: runs them on the catalog, and prints the rows of the last.
sql() {
    python3 -IS -c 'import sqlite3, sys
database = sqlite3.connect(sys.argv[1], isolation_level=None)
for statement in sys.argv[2].split(";"):
    rows = database.execute(statement).fetchall()
for row in rows:
    print(*row)' "$STATE/catalog.db" "$1"
}

# assert_deferred [REASON BYTES]...: that is all the deferred work, in the order of the reasons.
# They are stored numbers, so they are spelled out here. Kept copies are left out.
assert_deferred() {
    local -A codes=([not_permitted]=12 [outside_paths]=13 [snapshot]=15 [shared_elsewhere]=17
        [not_worth_rewriting]=19 [short_run]=20)
    local expected=()
    while (($#)); do
        expected+=("${codes[$1]} $(($2))")
        shift 2
    done
    assert_equal "[$(sql 'SELECT reason, sum(blocks) * 4096 FROM deferred WHERE reason != 1
        GROUP BY reason' | xargs)]" "[${expected[*]}]"
}

# A pass neither takes up the deferred work nor writes it again.
assert_nothing_is_retried() {
    local before
    before="[$(sql 'SELECT * FROM deferred')]"
    succeed run "${@:-$DATA}"
    assert_json '.blocks_logged == 0 and .bytes_hashed == 0 and .dedupe_calls == 0'
    assert_equal "[$(sql 'SELECT * FROM deferred')]" "$before"
}
