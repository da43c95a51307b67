#include "lib/state/extent_cache.h"

#include "lib/state/query.h"
#include "lib/task/file_cache.h"

#define SELECT_EXTENT "SELECT physical, length, generation, file, start FROM places "

struct cached_extent cached_extent_in(const struct extent *extent, uint64_t file, uint64_t start,
                                      uint64_t end)
{
    return (struct cached_extent){extent_physical(extent, start), end - start, extent->generation,
                                  file, start};
}

/* The part of a place between two physical addresses, which may be empty. */
static struct cached_extent clip(const struct cached_extent *cached, uint64_t start, uint64_t end)
{
    struct cached_extent part = *cached;
    part.physical = MAX(cached->physical, start);
    part.offset += part.physical - cached->physical;
    part.length = MAX(MIN(cached_extent_end(cached), end), part.physical) - part.physical;
    return part;
}

static int get(struct catalog *catalog, const char *sql, struct values values,
               struct cached_extent *cached)
{
    QUERY(query, catalog, sql, values);
    const int found = query_next(&query);
    if (found <= 0)
        return found;
    *cached = (struct cached_extent){query_number(&query, 0), query_number(&query, 1),
                                     query_number(&query, 2), query_number(&query, 3),
                                     query_number(&query, 4)};
    const bool valid = cached->length > 0 && cached->length <= INT64_MAX &&
                       cached->file != NO_FILE && cached->file < FILE_ID_LIMIT;
    return valid ? 1 : ERROR_CATALOG_DAMAGED;
}

static int first_overlap(struct catalog *catalog, bool in_arena, uint64_t start, uint64_t end,
                         struct cached_extent *cached)
{
    const int before =
        get(catalog,
            SELECT_EXTENT "WHERE in_arena = ? AND physical <= ? ORDER BY physical DESC LIMIT 1",
            VALUES(in_arena, start), cached);
    if (before < 0 || (before && cached_extent_end(cached) > start))
        return before;
    return get(catalog,
               SELECT_EXTENT "WHERE in_arena = ? AND physical > ? AND physical < ?"
                             " ORDER BY physical LIMIT 1",
               VALUES(in_arena, start, end), cached);
}

static int insert(struct catalog *catalog, const struct cached_extent *cached)
{
    if (cached->length == 0)
        return 0;
    return catalog_run(catalog, "REPLACE INTO places VALUES(?, ?, ?, ?, ?, ?)",
                       VALUES(is_arena(cached->file), cached->physical, cached->length,
                              cached->generation, cached->file, cached->offset));
}

/* Takes the range between two physical addresses out of a stored place. */
static int cut_out(struct catalog *catalog, const struct cached_extent *cached, uint64_t start,
                   uint64_t end)
{
    const struct cached_extent before = clip(cached, 0, start);
    const struct cached_extent after = clip(cached, end, UINT64_MAX);
    TRY(catalog_run(catalog, "DELETE FROM places WHERE in_arena = ? AND physical = ?",
                    VALUES(is_arena(cached->file), cached->physical)));
    if (catalog_changes(catalog) == 0)
        return ERROR_CATALOG_DAMAGED;
    TRY(insert(catalog, &before));
    return insert(catalog, &after);
}

int extent_cache_add(struct catalog *catalog, const struct cached_extent *cached)
{
    struct cached_extent old;
    int found;
    while ((found = first_overlap(catalog, is_arena(cached->file), cached->physical,
                                  cached_extent_end(cached), &old)) > 0)
        TRY(cut_out(catalog, &old, cached->physical, cached_extent_end(cached)));
    TRY(found);
    return insert(catalog, cached);
}

int extent_cache_drop(struct catalog *catalog, uint64_t file, uint64_t start, uint64_t end)
{
    for (;;) {
        struct cached_extent old;
        const int found =
            get(catalog, SELECT_EXTENT "WHERE file = ? AND start < ? ORDER BY start DESC LIMIT 1",
                VALUES(file, end), &old);
        if (found <= 0 || old.offset + old.length <= start)
            return MIN(found, 0);
        TRY(cut_out(catalog, &old, old.physical + (MAX(start, old.offset) - old.offset),
                    old.physical + MIN(end - old.offset, old.length)));
    }
}

int extent_cache_renew(struct catalog *catalog, const struct handle *file, uint64_t start,
                       uint64_t end)
{
    struct extent_cursor cursor;
    const struct extent *extent;
    TRY(extent_cache_drop(catalog, file->row.id, start, end));
    extents_start(&cursor, &file->file, start, end);
    int more;
    while ((more = extents_next(&cursor, &extent)) > 0) {
        const struct cached_extent cached = cached_extent_in(
            extent, file->row.id, MAX(extent->offset, start), MIN(extent_end(extent), end));
        if (extent->flags & EXTENT_EXACT && !(extent->flags & EXTENT_UNUSABLE))
            TRY(extent_cache_add(catalog, &cached));
    }
    return is_fatal(more) ? more : 0; /* what has no place is read again */
}

static bool is_fresh(const struct work *work, const struct cached_extent *cached)
{
    const uint64_t first = volume_location(work->volume, cached->file, cached->offset);
    const uint64_t count = divide_up(cached->length, volume_block_size(work->volume));
    return first >= work->fresh_slots_start && first + count <= work->fresh_slots_end;
}

/* Freed blocks are given out again, so an address alone proves nothing. A generation does, and so
 * does a holder that is unchanged and still maps the address. A file that finds its own range still
 * shared and in the same place has not written to it, since that write would have moved it.
 * Shortens the place to what is proven. */
static int prove(struct work *work, const struct cached_extent *wanted,
                 struct cached_extent *cached)
{
    if (cached->generation != wanted->generation)
        return 0;
    if (!is_arena(cached->file) && (cached->generation != 0 || (cached->file == wanted->file &&
                                                                cached->offset == wanted->offset)))
        return 1;
    if (is_arena(cached->file) && is_fresh(work, cached))
        return 1;

    struct handle *holder;
    struct extent extent;
    int cause;
    const int opened = handle_borrow(work, cached->file, &holder, &cause);
    if (opened <= 0)
        return opened;
    const int found =
        handle_is_current(holder) ? extent_at(&holder->file, cached->offset, &extent) : 0;
    if (found <= 0 || extent_physical(&extent, cached->offset) != cached->physical)
        return work_tolerate(work, "list extents", found);
    cached->length = MIN(cached->length, extent_end(&extent) - cached->offset);
    return 1;
}

int extent_cache_find(struct work *work, bool in_arena, const struct cached_extent *wanted,
                      struct cached_extent *found)
{
    const uint64_t end = cached_extent_end(wanted);
    for (uint64_t start = wanted->physical; start < end; start = cached_extent_end(found)) {
        const int overlaps = first_overlap(work->volume->catalog, in_arena, start, end, found);
        if (overlaps <= 0)
            return overlaps;
        *found = clip(found, start, end);
        const struct cached_extent counterpart = clip(wanted, found->physical, end);
        const int proven = prove(work, &counterpart, found);
        if (proven != 0)
            return proven;
    }
    return 0;
}

int extent_cache_drop_file(struct catalog *catalog, uint64_t file)
{
    return catalog_run(catalog, "DELETE FROM places WHERE file = ?", VALUES(file));
}

int extent_cache_clear(struct catalog *catalog)
{
    return catalog_run(catalog, "DELETE FROM places", NO_VALUES);
}

int extent_cache_arenas_exceed(struct catalog *catalog, uint64_t count)
{
    return catalog_get(catalog, "SELECT 1 FROM places WHERE in_arena = 1 LIMIT 1 OFFSET ?",
                       VALUES(count), &count);
}
