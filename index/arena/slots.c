#include "index/arena/slots.h"

#include "lib/base/io.h"
#include "lib/state/query.h"

/* The slots before it stay a hole. */
#define FIRST_SLOT SLICE_BLOCKS

struct gap {
    uint64_t start;
    uint64_t count;
};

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

static int gap_from(struct catalog *catalog, uint64_t location, struct gap *gap)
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
        found = gap_from(catalog, location_make(arena, 0), &gap);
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

int slots_give_back(struct catalog *catalog, uint64_t start, uint64_t count)
{
    struct gap gap = {start, count};
    struct gap other;
    if (count == 0)
        return 0;
    int found = gap_from(catalog, start, &other);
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

static int clear_gaps_of(struct volume *volume, uint64_t id)
{
    const struct fs_file *arena;
    uint64_t size = 0;
    TRY(volume_arena(volume, id, &arena));
    TRY(io_size(arena->fd, &size));
    TRY(io_punch(arena->fd, 0, FIRST_SLOT * volume_block_size(volume)));
    struct gap gap = {location_make(id, 0), FILE_BLOCKS_MAX - 1};
    int more = gap_from(volume->catalog, gap.start, &gap);
    TRY(more);
    do {
        const uint64_t offset = volume_offset(volume, gap.start);
        if (offset < size && gap.count > 0)
            TRY(io_punch(arena->fd, offset,
                         MIN(gap.count * volume_block_size(volume), size - offset)));
    } while (more && (more = gap_from(volume->catalog, gap.start + 1, &gap)) > 0);
    return more;
}

int slots_clear_gaps(struct volume *volume)
{
    for (uint64_t id = FIRST_ARENA; is_arena(id); id++)
        if (volume_has_arena(volume, id))
            TRY(clear_gaps_of(volume, id));
    return 0;
}

int slots_begin_cloning(struct volume *volume)
{
    TRY(catalog_hold(volume->catalog));
    const int is_littered = volume_begin_cloning(volume);
    return is_littered > 0 ? slots_clear_gaps(volume) : is_littered;
}
