#include "lib/state/deferred.h"

#include "lib/state/query.h"

_Static_assert(LOCATION_BLOCK_BITS == 34, "the shift in DEFERRED_FILE");

#define RUNS_ENCODED_MAX (SLICE_BLOCKS + 16)

static uint64_t last_of(uint64_t file)
{
    return location_make(file, FILE_BLOCKS_MAX - 1);
}

static bool is_same(struct deferral a, struct deferral b)
{
    return a.event == b.event && a.reason == b.reason && a.circumstances == b.circumstances;
}

static void put_block(struct deferred_editor *editor, size_t index, struct deferral deferral)
{
    while (editor->count <= index)
        editor->blocks[editor->count++] = (struct deferral){0};
    editor->blocks[index] = deferral;
}

/* `runs` is pairs of varints: the blocks skipped, and the blocks that belong to the row. */
static int decode_runs(struct deferred_editor *editor, struct decoder in, struct deferral deferral)
{
    for (size_t at = 0; decoder_left(&in) > 0;) {
        const uint64_t skipped = get_varint(&in);
        const uint64_t count = get_varint(&in);
        if (in.failed || skipped > SLICE_BLOCKS || count > SLICE_BLOCKS ||
            at + skipped + count > SLICE_BLOCKS)
            return ERROR_CATALOG_DAMAGED;
        at += skipped;
        for (const size_t end = at + count; at < end; at++)
            put_block(editor, at, deferral);
    }
    return 0;
}

static int load_slice(struct deferred_editor *editor, uint64_t start)
{
    QUERY(query, editor->catalog,
          "SELECT reason, event, circumstances, runs FROM deferred WHERE start BETWEEN ? AND ?",
          VALUES(start, start + SLICE_BLOCKS - 1));
    int more;
    while ((more = query_next(&query)) > 0) {
        const struct deferral deferral = {(uint8_t)query_number(&query, 0),
                                          (uint8_t)query_number(&query, 1),
                                          (uint32_t)query_number(&query, 2)};
        if (deferral.event == EVENT_NONE || query_number(&query, 1) >= EVENT_LIMIT)
            return ERROR_CATALOG_DAMAGED;
        TRY(decode_runs(editor, query_bytes(&query, 3), deferral));
        editor->is_stored = true;
    }
    editor->start = more == 0 ? start : 0;
    return more;
}

/* Stores the blocks that have the deferral of the one at `first`, and takes them out of the
 * editor. */
static int store_row(struct deferred_editor *editor, size_t first)
{
    const struct deferral deferral = editor->blocks[first];
    uint8_t runs[RUNS_ENCODED_MAX];
    uint8_t *at = runs;
    uint64_t blocks = 0;
    for (size_t i = first, done = 0; i < editor->count; i++) {
        const size_t start = i;
        while (i < editor->count && is_same(editor->blocks[i], deferral))
            editor->blocks[i++] = (struct deferral){0};
        if (i == start)
            continue;
        at = put_varint(put_varint(at, start - done), i - start);
        blocks += i - start;
        done = i;
    }
    QUERY(query, editor->catalog,
          "INSERT INTO deferred(start, reason, event, circumstances, blocks, runs)"
          " VALUES(?, ?, ?, ?, ?, ?)",
          VALUES(editor->start + first, deferral.reason, deferral.event, deferral.circumstances,
                 blocks));
    query_bind(&query, runs, (size_t)(at - runs));
    return query_next(&query);
}

static int delete_between(struct catalog *catalog, uint64_t first, uint64_t last)
{
    return catalog_run(catalog, "DELETE FROM deferred WHERE start BETWEEN ? AND ?",
                       VALUES(first, last));
}

int deferred_flush(struct deferred_editor *editor)
{
    if (editor->is_changed && editor->is_stored)
        TRY(delete_between(editor->catalog, editor->start, editor->start + SLICE_BLOCKS - 1));
    for (size_t i = 0; editor->is_changed && i < editor->count; i++)
        if (editor->blocks[i].event != EVENT_NONE)
            TRY(store_row(editor, i));
    editor->is_stored = editor->is_changed = false;
    editor->start = editor->count = 0;
    return 0;
}

int deferred_get(struct deferred_editor *editor, uint64_t location, struct deferral *deferral)
{
    const size_t index = location % SLICE_BLOCKS;
    if (editor->start != location - index) {
        TRY(deferred_flush(editor));
        TRY(load_slice(editor, location - index));
    }
    *deferral = index < editor->count ? editor->blocks[index] : (struct deferral){0};
    return 0;
}

int deferred_set(struct deferred_editor *editor, uint64_t location, struct deferral deferral)
{
    struct deferral old;
    TRY(deferred_get(editor, location, &old));
    if (is_same(old, deferral))
        return 0;
    put_block(editor, location % SLICE_BLOCKS, deferral);
    editor->is_changed = true;
    return 0;
}

int deferred_drop(struct catalog *catalog, uint64_t start, const bool *drops, size_t count)
{
    struct deferred_editor editor = {.catalog = catalog};
    for (size_t i = 0; i < count; i++)
        if (drops[i])
            TRY(deferred_set(&editor, start + i, (struct deferral){0}));
    return deferred_flush(&editor);
}

int deferred_drop_file(struct catalog *catalog, uint64_t file)
{
    return delete_between(catalog, location_make(file, 0), last_of(file));
}

int deferred_clear(struct catalog *catalog)
{
    return catalog_run(catalog, "DELETE FROM deferred", NO_VALUES);
}

int deferred_has_any(struct catalog *catalog)
{
    uint64_t one;
    return catalog_get(catalog, "SELECT 1 FROM deferred LIMIT 1", NO_VALUES, &one);
}

int deferred_has_event(struct catalog *catalog, enum deferral_event event)
{
    uint64_t one;
    return catalog_get(catalog, "SELECT 1 FROM deferred WHERE event = ? LIMIT 1", VALUES(event),
                       &one);
}

int deferred_is_pending(struct catalog *catalog, uint64_t first, uint64_t last)
{
    QUERY(query, catalog,
          "SELECT start, runs FROM deferred INDEXED BY deferred_by_event"
          " WHERE event = ? AND circumstances = ? AND start BETWEEN ? AND ?",
          VALUES(EVENT_NEXT_PASS, CIRCUMSTANCES_DUE, align_down(first, SLICE_BLOCKS), last));
    int more;
    while ((more = query_next(&query)) > 0) {
        uint64_t at = align_down(query_number(&query, 0), SLICE_BLOCKS);
        for (struct decoder in = query_bytes(&query, 1); decoder_left(&in) > 0 && !in.failed;) {
            const uint64_t start = at + get_varint(&in);
            at = start + get_varint(&in);
            if (start <= last && at > first)
                return 1;
        }
    }
    return more;
}

int deferred_next_slice(struct catalog *catalog, uint64_t file, uint64_t block, uint64_t *start)
{
    if (block >= FILE_BLOCKS_MAX)
        return 0;
    const int found = catalog_get(
        catalog,
        "SELECT start FROM deferred WHERE start BETWEEN ? AND ? AND event != ? ORDER BY start"
        " LIMIT 1",
        VALUES(location_make(file, block), last_of(file), EVENT_DATA), start);
    if (found > 0)
        *start = align_down(*start, SLICE_BLOCKS);
    return found;
}

/* The row after the position's file, with the same circumstances or else with higher ones. Two
 * searches, because SQLite does not seek by the rowid in a comparison of row values. */
static int next_row(struct catalog *catalog, enum deferral_event event,
                    struct deferred_position *position, uint64_t after)
{
    QUERY(query, catalog,
          "SELECT circumstances, start FROM deferred INDEXED BY deferred_by_event"
          " WHERE event = ?1 AND circumstances = ?2 AND start > ?3"
          " UNION ALL SELECT circumstances, start FROM deferred INDEXED BY deferred_by_event"
          " WHERE event = ?1 AND circumstances > ?2 LIMIT 1",
          VALUES(event, position->file ? position->circumstances : UINT64_MAX, after));
    const int found = query_next(&query);
    if (found <= 0)
        return found;
    *position =
        (struct deferred_position){query_number(&query, 0), location_file(query_number(&query, 1))};
    return position->file >= FIRST_FILE ? 1 : ERROR_CATALOG_DAMAGED;
}

int deferred_next_due(struct catalog *catalog, enum deferral_event event, uint32_t now,
                      struct deferred_position *position)
{
    uint64_t after = last_of(position->file);
    int more;
    while ((more = next_row(catalog, event, position, after)) > 0) {
        if (event == EVENT_ATTRIBUTES)
            TRY(deferred_attributes(catalog, position->file, &now));
        if (position->circumstances != now)
            return 1;
        after = event == EVENT_ATTRIBUTES ? last_of(position->file) : INT64_MAX;
    }
    return more;
}

int deferred_attributes(struct catalog *catalog, uint64_t file, uint32_t *circumstances)
{
    uint64_t stamp = 0;
    TRY(catalog_get(catalog, "SELECT stamp FROM files WHERE id = ?", VALUES(file), &stamp));
    *circumstances = circumstances_of(stamp);
    return 0;
}

int deferred_sample(struct catalog *catalog, enum deferral_event event, uint64_t *starts,
                    size_t capacity)
{
    QUERY(query, catalog, "SELECT start FROM deferred WHERE event = ? ORDER BY random() LIMIT ?",
          VALUES(event, capacity));
    size_t count = 0;
    int more = 0;
    while (count < capacity && (more = query_next(&query)) > 0)
        starts[count++] = align_down(query_number(&query, 0), SLICE_BLOCKS);
    return more < 0 ? more : (int)count;
}

int deferred_accept_handoff(struct catalog *catalog, uint64_t file)
{
    return catalog_run(catalog,
                       "UPDATE deferred NOT INDEXED SET event = ?, circumstances = ?"
                       " WHERE start BETWEEN ? AND ? AND event = ?",
                       VALUES(EVENT_NEXT_PASS, CIRCUMSTANCES_DUE, location_make(file, 0),
                              last_of(file), EVENT_HANDOFF));
}

int deferred_recheck(struct catalog *catalog)
{
    return catalog_run(
        catalog,
        "UPDATE deferred SET circumstances = ?1 WHERE event IN (?2, ?3, ?4, ?5)"
        " AND circumstances > ?1"
        " AND (event != ?5 OR " DEFERRED_FILE " NOT IN (SELECT file FROM requests))",
        VALUES(CIRCUMSTANCES_DUE, EVENT_QUOTAS, EVENT_UNSHARED, EVENT_ATTRIBUTES, EVENT_HANDOFF));
}
