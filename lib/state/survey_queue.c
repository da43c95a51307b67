#include "lib/state/survey_queue.h"

#include "lib/state/files.h"
#include "lib/state/query.h"

int survey_queue_add(struct catalog *catalog, struct survey_range range)
{
    if (range.first > range.last)
        return 0;
    return catalog_run(catalog,
                       "INSERT INTO survey_files VALUES(?1, ?2, ?3) ON CONFLICT DO UPDATE"
                       " SET last = max(last, ?2), done = min(done, ?3)"
                       " WHERE last < ?2 OR done > ?3",
                       VALUES(range.first, range.last, range.offset));
}

/* Small files come in the order of their IDs, so the files of a new directory make one range. The
 * scan itself surveys a file whose changed regions it finds. */
int survey_queue_add_changed(struct catalog *catalog, uint64_t due_max)
{
    QUERY(query, catalog,
          "SELECT id FROM files INDEXED BY files_to_read WHERE flags & 3 AND due <= ?"
          " AND id NOT IN (SELECT file FROM region_files WHERE generation > 0)",
          VALUES(due_max));
    struct survey_range range = {.first = 1};
    int more;
    while ((more = query_next(&query)) > 0) {
        const uint64_t id = query_number(&query, 0);
        if (id != range.last + 1) {
            TRY(survey_queue_add(catalog, range));
            range.first = id;
        }
        range.last = id;
    }
    return more < 0 ? more : survey_queue_add(catalog, range);
}

/* A range ends before the next one begins, which takes over the rest. */
static int first_range(struct catalog *catalog, struct survey_range *range, uint64_t *next)
{
    QUERY(query, catalog, "SELECT first, last, done FROM survey_files ORDER BY first LIMIT 2",
          NO_VALUES);
    const int found = query_next(&query);
    if (found <= 0)
        return found;
    *range = (struct survey_range){query_number(&query, 0), query_number(&query, 1),
                                   query_number(&query, 2)};
    const int has_next = query_next(&query);
    TRY(has_next);
    *next = has_next ? query_number(&query, 0) : INT64_MAX;
    return 1;
}

int survey_queue_take(struct catalog *catalog, struct survey_range *range)
{
    uint64_t next = 0;
    const int found = first_range(catalog, range, &next);
    if (found <= 0)
        return found;
    TRY(catalog_run(catalog, "DELETE FROM survey_files WHERE first = ?", VALUES(range->first)));
    TRY(survey_queue_add(catalog, (struct survey_range){next, range->last, 0}));
    range->last = MIN(range->last, next - 1);
    return 1;
}

int survey_position_load(struct catalog *catalog, struct survey_position *position)
{
    QUERY(query, catalog, "SELECT since, until, address, audited FROM survey", NO_VALUES);
    *position = (struct survey_position){0};
    const int found = query_next(&query);
    if (found > 0)
        *position = (struct survey_position){query_number(&query, 0), query_number(&query, 1),
                                             query_number(&query, 2), query_number(&query, 3)};
    return MIN(found, 0);
}

int survey_position_save(struct catalog *catalog, const struct survey_position *position)
{
    return catalog_run(
        catalog, "REPLACE INTO survey(rowid, since, until, address, audited) VALUES(1, ?, ?, ?, ?)",
        VALUES(position->since, position->until, position->address, position->audited));
}

int survey_sum_files(struct catalog *catalog, uint64_t *count, uint64_t *bytes)
{
    QUERY(query, catalog, "SELECT count(*), total(iif(flags & ?, 0, size)) FROM files",
          VALUES(FILE_DIRECTORY));
    TRY(query_next(&query));
    *count = query_number(&query, 0);
    *bytes = query_number(&query, 1);
    return 0;
}
