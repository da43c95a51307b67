#include "lib/state/history.h"

#include "lib/state/file_queues.h"
#include "lib/state/query.h"
#include "lib/state/totals.h"

/* `dedupctl history` also reads a catalog of format 1, which lacks the last column. */
#define SELECT_PASS "SELECT * FROM passes "
#define PASS_NUMBERS 10

static const struct record_format summary_format = {"dedupsum", 2};

/* Those of format 1, in which all that was hashed was read. */
#define FIRST_NUMBERS(pass)                                                                       \
    (pass)->id, (pass)->host, (pass)->started_ms, (pass)->duration_ms, (pass)->complete,          \
        (pass)->files_scanned, (pass)->bytes_read, (pass)->bytes_shared, (pass)->bytes_rewritten, \
        (uint64_t)(pass)->bytes_freed

static struct pass_record pass_from(const uint64_t n[PASS_NUMBERS])
{
    return (struct pass_record){n[0], n[1], n[2], n[3],          n[4] != 0, n[5],
                                n[6], n[7], n[8], (int64_t)n[9], "",        n[6]};
}

static int insert(struct catalog *catalog, const struct pass_record *pass)
{
    QUERY(query, catalog,
          "INSERT INTO passes VALUES(nullif(?1, 0), ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9, ?10, ?12, ?11)",
          VALUES(FIRST_NUMBERS(pass), pass->bytes_hashed));
    query_bind(&query, pass->command, strlen(pass->command));
    return query_next(&query);
}

int history_add(struct catalog *catalog, const struct pass_record *pass)
{
    TRY(insert(catalog, pass));
    return catalog_run(catalog, "DELETE FROM passes WHERE id <= ? - ?",
                       VALUES(catalog_last_id(catalog), HISTORY_PASSES_MAX));
}

static int read_pass(struct query *query, struct pass_record *pass)
{
    const int found = query_next(query);
    if (found <= 0)
        return found;
    uint64_t numbers[PASS_NUMBERS];
    for (int i = 0; i < PASS_NUMBERS; i++)
        numbers[i] = query_number(query, i);
    *pass = pass_from(numbers);
    query_text(query, PASS_NUMBERS, pass->command, sizeof(pass->command));
    if (query_columns(query) > PASS_NUMBERS + 1)
        pass->bytes_hashed = query_number(query, PASS_NUMBERS + 1);
    return 1;
}

int history_next(struct catalog *catalog, struct pass_record *pass)
{
    QUERY(query, catalog, SELECT_PASS "WHERE id > ? LIMIT 1", VALUES(pass->id));
    return read_pass(&query, pass);
}

int summary_make(struct volume *volume, struct summary *summary)
{
    struct catalog *catalog = volume->catalog;
    *summary = (struct summary){0};
    struct totals totals;
    TRY(totals_load(catalog, &totals));
    summary->bytes_saved = totals.bytes_saved;
    TRY(files_pending(catalog, 0, &summary->pending_files));
    TRY(logs_count_all(catalog, &summary->pending_blocks));
    struct awaited *awaited = &summary->awaited;
    TRY(disk_extents_sum_held(catalog, awaited->snapshots, AWAITED_MAX, &awaited->bytes));
    TRY(disk_extents_sum_spent(catalog, &awaited->spent));
    QUERY(query, catalog, SELECT_PASS "ORDER BY id DESC LIMIT 1", NO_VALUES);
    TRY(read_pass(&query, &summary->last_pass));
    return 0;
}

static uint8_t *put_numbers(uint8_t *at, struct values values)
{
    for (size_t i = 0; i < values.count; i++)
        at = put_fixed(at, values.items[i], 8);
    return at;
}

int summary_save(int state, const struct summary *summary)
{
    uint8_t body[(6 + PASS_NUMBERS + 2 * AWAITED_MAX) * sizeof(uint64_t) +
                 sizeof(summary->last_pass.command)];
    uint8_t *at = put_numbers(body, VALUES((uint64_t)summary->bytes_saved, summary->pending_files,
                                           summary->pending_blocks));
    at = put_numbers(at, VALUES(FIRST_NUMBERS(&summary->last_pass)));
    at = put_bytes(at, summary->last_pass.command, sizeof(summary->last_pass.command));
    const struct awaited *awaited = &summary->awaited;
    at = put_numbers(at, VALUES(awaited->bytes, awaited->spent));
    for (size_t i = 0; i < AWAITED_MAX; i++)
        at = put_numbers(at, VALUES(awaited->snapshots[i].snapshot, awaited->snapshots[i].bytes));
    put_fixed(at, summary->last_pass.bytes_hashed, 8);
    return record_save(state, SUMMARY_FILE, &summary_format, body, sizeof(body), false);
}

static void get_awaited(struct decoder *in, struct awaited *awaited)
{
    get_fixed(in, 1); /* the end of the command's name */
    awaited->bytes = get_fixed(in, 8);
    awaited->spent = get_fixed(in, 8);
    for (size_t i = 0; i < AWAITED_MAX; i++) {
        awaited->snapshots[i].snapshot = get_fixed(in, 8);
        awaited->snapshots[i].bytes = get_fixed(in, 8);
    }
}

int summary_load(int state, struct summary *summary)
{
    CLEANUP(record_free) struct record record = {0};
    TRY(record_load(state, SUMMARY_FILE, &summary_format, &record));
    struct decoder *in = &record.body;
    summary->bytes_saved = (int64_t)get_fixed(in, 8);
    summary->pending_files = get_fixed(in, 8);
    summary->pending_blocks = get_fixed(in, 8);
    uint64_t numbers[PASS_NUMBERS];
    for (int i = 0; i < PASS_NUMBERS; i++)
        numbers[i] = get_fixed(in, 8);
    summary->last_pass = pass_from(numbers);
    get_bytes(in, summary->last_pass.command, sizeof(summary->last_pass.command) - 1);
    summary->awaited = (struct awaited){0};
    if (record.version >= 2) {
        get_awaited(in, &summary->awaited);
        summary->last_pass.bytes_hashed = get_fixed(in, 8);
    }
    return in->failed ? ERROR_DAMAGED : 0;
}
