#include "lib/state/places.h"

#include "lib/state/handle.h"

#define SELECT_PLACE "SELECT physical, length, generation, file, start FROM places "

struct place place_in(const struct extent *extent, uint64_t file, uint64_t start, uint64_t end)
{
    return (struct place){extent_physical(extent, start), end - start, extent->generation, file,
                          start};
}

/* The part of a place between two physical addresses, which may be empty. */
static struct place clip(const struct place *place, uint64_t start, uint64_t end)
{
    struct place part = *place;
    part.physical = MAX(place->physical, start);
    part.offset += part.physical - place->physical;
    part.length = MAX(MIN(place_end(place), end), part.physical) - part.physical;
    return part;
}

static int get(struct catalog *catalog, const char *sql, struct values values, struct place *place)
{
    QUERY(query, catalog, sql, values);
    const int found = query_next(&query);
    if (found <= 0)
        return found;
    *place =
        (struct place){query_number(&query, 0), query_number(&query, 1), query_number(&query, 2),
                       query_number(&query, 3), query_number(&query, 4)};
    const bool valid = place->length > 0 && place->length <= INT64_MAX && place->file != NO_FILE &&
                       place->file < FILE_ID_LIMIT;
    return valid ? 1 : ERROR_CATALOG_DAMAGED;
}

static int first_overlap(struct catalog *catalog, bool in_arena, uint64_t start, uint64_t end,
                         struct place *place)
{
    const int before = get(
        catalog, SELECT_PLACE "WHERE in_arena = ? AND physical <= ? ORDER BY physical DESC LIMIT 1",
        VALUES(in_arena, start), place);
    if (before < 0 || (before && place_end(place) > start))
        return before;
    return get(catalog,
               SELECT_PLACE "WHERE in_arena = ? AND physical > ? AND physical < ?"
                            " ORDER BY physical LIMIT 1",
               VALUES(in_arena, start, end), place);
}

static int insert(struct catalog *catalog, const struct place *place)
{
    if (place->length == 0)
        return 0;
    return catalog_run(catalog, "REPLACE INTO places VALUES(?, ?, ?, ?, ?, ?)",
                       VALUES(is_arena(place->file), place->physical, place->length,
                              place->generation, place->file, place->offset));
}

/* Takes the range between two physical addresses out of a stored place. */
static int cut_out(struct catalog *catalog, const struct place *place, uint64_t start, uint64_t end)
{
    const struct place before = clip(place, 0, start);
    const struct place after = clip(place, end, UINT64_MAX);
    TRY(catalog_run(catalog, "DELETE FROM places WHERE in_arena = ? AND physical = ?",
                    VALUES(is_arena(place->file), place->physical)));
    if (catalog_changes(catalog) == 0)
        return ERROR_CATALOG_DAMAGED;
    TRY(insert(catalog, &before));
    return insert(catalog, &after);
}

int places_add(struct catalog *catalog, const struct place *place)
{
    struct place old;
    int found;
    while ((found = first_overlap(catalog, is_arena(place->file), place->physical, place_end(place),
                                  &old)) > 0)
        TRY(cut_out(catalog, &old, place->physical, place_end(place)));
    TRY(found);
    return insert(catalog, place);
}

int places_drop(struct catalog *catalog, uint64_t file, uint64_t start, uint64_t end)
{
    for (;;) {
        struct place old;
        const int found =
            get(catalog, SELECT_PLACE "WHERE file = ? AND start < ? ORDER BY start DESC LIMIT 1",
                VALUES(file, end), &old);
        if (found <= 0 || old.offset + old.length <= start)
            return MIN(found, 0);
        TRY(cut_out(catalog, &old, old.physical + (MAX(start, old.offset) - old.offset),
                    old.physical + MIN(end - old.offset, old.length)));
    }
}

int places_renew(struct catalog *catalog, const struct handle *file, uint64_t start, uint64_t end)
{
    struct extent_cursor cursor;
    const struct extent *extent;
    TRY(places_drop(catalog, file->row.id, start, end));
    extents_start(&cursor, &file->file, start, end);
    int more;
    while ((more = extents_next(&cursor, &extent)) > 0) {
        const struct place place = place_in(extent, file->row.id, MAX(extent->offset, start),
                                            MIN(extent_end(extent), end));
        if (extent->flags & EXTENT_EXACT && !(extent->flags & EXTENT_UNUSABLE))
            TRY(places_add(catalog, &place));
    }
    return is_fatal(more) ? more : 0; /* what has no place is read again */
}

static bool is_fresh(const struct work *work, const struct place *place)
{
    const uint64_t first = volume_location(work->volume, place->file, place->offset);
    const uint64_t count = divide_up(place->length, volume_block_size(work->volume));
    return first >= work->fresh_slots_start && first + count <= work->fresh_slots_end;
}

/* Freed blocks are given out again, so an address alone proves nothing. A generation does, and so
 * does a holder that is unchanged and still maps the address. A file that finds its own range still
 * shared and in the same place has not written to it, since that write would have moved it.
 * Shortens the place to what is proven. */
static int prove(struct work *work, const struct place *wanted, struct place *place)
{
    if (place->generation != wanted->generation)
        return 0;
    if (!is_arena(place->file) && (place->generation != 0 || (place->file == wanted->file &&
                                                              place->offset == wanted->offset)))
        return 1;
    if (is_arena(place->file) && is_fresh(work, place))
        return 1;

    struct handle *holder;
    struct extent extent;
    int cause;
    const int opened = handle_borrow(work, place->file, &holder, &cause);
    if (opened <= 0)
        return opened;
    const int found =
        handle_is_current(holder) ? extent_at(&holder->file, place->offset, &extent) : 0;
    if (found <= 0 || extent_physical(&extent, place->offset) != place->physical)
        return work_tolerate(work, "list extents", found);
    place->length = MIN(place->length, extent_end(&extent) - place->offset);
    return 1;
}

int places_find(struct work *work, bool in_arena, const struct place *wanted, struct place *found)
{
    const uint64_t end = place_end(wanted);
    for (uint64_t start = wanted->physical; start < end; start = place_end(found)) {
        const int overlaps = first_overlap(work->volume->catalog, in_arena, start, end, found);
        if (overlaps <= 0)
            return overlaps;
        *found = clip(found, start, end);
        const struct place counterpart = clip(wanted, found->physical, end);
        const int proven = prove(work, &counterpart, found);
        if (proven != 0)
            return proven;
    }
    return 0;
}
