#include "lib/state/free_slots.h"

#include "lib/state/query.h"

static int get_gap(struct catalog *catalog, const char *sql, struct values values, struct gap *gap)
{
    QUERY(query, catalog, sql, values);
    const int found = query_next(&query);
    if (found <= 0)
        return found;
    *gap = (struct gap){query_number(&query, 0), query_number(&query, 1)};
    const bool valid = is_arena(location_file(gap->start)) &&
                       location_block(gap->start) >= FIRST_SLOT &&
                       gap->count < FILE_BLOCKS_MAX - location_block(gap->start);
    return valid ? 1 : ERROR_CATALOG_DAMAGED;
}

static int put_gap(struct catalog *catalog, struct gap gap)
{
    return catalog_run(catalog, "REPLACE INTO gaps VALUES(?, ?, ?)",
                       VALUES(gap.start, location_file(gap.start), gap.count));
}

static int drop_gap(struct catalog *catalog, struct gap gap)
{
    return catalog_run(catalog, "DELETE FROM gaps WHERE start = ?", VALUES(gap.start));
}

int slots_next_gap(struct catalog *catalog, uint64_t location, struct gap *gap)
{
    return get_gap(catalog, "SELECT start, count FROM gaps WHERE start >= ? AND start < ? LIMIT 1",
                   VALUES(location, location_make(location_file(location) + 1, 0)), gap);
}

int slots_take(struct catalog *catalog, uint64_t arena, uint64_t count, uint64_t *start)
{
    struct gap gap;
    int found = get_gap(catalog,
                        "SELECT start, count FROM gaps WHERE arena = ? AND count >= ?"
                        " ORDER BY count LIMIT 1",
                        VALUES(arena, count), &gap);
    TRY(found);
    if (!found) {
        /* The last gap is kept even when it is empty, so only a new arena has none. */
        found = slots_next_gap(catalog, location_make(arena, 0), &gap);
        if (found != 0)
            return MIN(found, 0);
        gap = (struct gap){location_make(arena, FIRST_SLOT), FILE_BLOCKS_MAX - FIRST_SLOT - 1};
    }
    *start = gap.start;
    TRY(drop_gap(catalog, gap));
    if (gap.count > count || location_block(gap.start + count) == FILE_BLOCKS_MAX - 1)
        TRY(put_gap(catalog, (struct gap){gap.start + count, gap.count - count}));
    return 1;
}

int slots_free(struct catalog *catalog, uint64_t start, uint64_t count)
{
    struct gap gap = {start, count};
    struct gap other;
    if (count == 0)
        return 0;
    int found = slots_next_gap(catalog, start, &other);
    TRY(found);
    if (found && other.start == start + count) {
        gap.count += other.count;
        TRY(drop_gap(catalog, other));
    }
    TRY(found = get_gap(catalog,
                        "SELECT start, count FROM gaps WHERE start < ? ORDER BY start DESC LIMIT 1",
                        VALUES(start), &other));
    if (found && other.start + other.count == start)
        gap = (struct gap){other.start, other.count + gap.count};
    return put_gap(catalog, gap);
}

int slots_clear(struct catalog *catalog)
{
    return catalog_run(catalog, "DELETE FROM gaps", NO_VALUES);
}
