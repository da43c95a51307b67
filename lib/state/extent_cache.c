#include "lib/state/extent_cache.h"

#include "lib/state/query.h"

#define SELECT_EXTENT "SELECT physical, length, generation, file, start FROM places "

struct cached_extent cached_extent_in(const struct extent *extent, uint64_t file, uint64_t start,
                                      uint64_t end)
{
    return (struct cached_extent){extent_physical(extent, start), end - start, extent->generation,
                                  file, start};
}

struct cached_extent cached_extent_clip(const struct cached_extent *cached, uint64_t start,
                                        uint64_t end)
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

int extent_cache_first_overlap(struct catalog *catalog, bool in_arena, uint64_t start, uint64_t end,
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

/* Removes the physical range from `start` up to `end` from a stored entry, which may split it. */
static int cut_out(struct catalog *catalog, const struct cached_extent *cached, uint64_t start,
                   uint64_t end)
{
    const struct cached_extent before = cached_extent_clip(cached, 0, start);
    const struct cached_extent after = cached_extent_clip(cached, end, UINT64_MAX);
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
    while ((found = extent_cache_first_overlap(catalog, is_arena(cached->file), cached->physical,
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

int extent_cache_drop_file(struct catalog *catalog, uint64_t file)
{
    return catalog_run(catalog, "DELETE FROM places WHERE file = ?", VALUES(file));
}

int extent_cache_clear(struct catalog *catalog)
{
    return catalog_run(catalog, "DELETE FROM places", NO_VALUES);
}
