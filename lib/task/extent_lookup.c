#include "lib/task/extent_lookup.h"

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
        if (extent->flags & EXTENT_EXACT && !(extent->flags & EXTENT_UNUSABLE) &&
            (is_arena(file->row.id) || extent->length >= PRIVATE_EXTENT_CACHED_MIN))
            TRY(extent_cache_add(catalog, &cached));
    }
    return is_fatal(more) ? more : 0; /* an extent that is not cached is read again */
}

/* Whether this pass has just cloned these slots, so that FIEMAP need not confirm them. */
static bool is_fresh(const struct volume *volume, const struct cached_extent *cached)
{
    const uint64_t first = volume_location(volume, cached->file, cached->offset);
    const uint64_t count = divide_up(cached->length, volume_block_size(volume));
    return first >= volume->fresh_slots_start && first + count <= volume->fresh_slots_end;
}

/* Returns 1 if the cached range still has the data that was hashed, and shortens it to the part for
 * which that is certain. The filesystem reuses freed blocks, so an equal address is not enough. One
 * of these must hold too:
 *
 * (1) The btrfs generation is equal. (2) The holder is unchanged, and FIEMAP shows that it still
 * maps the address. It proves nothing that a changed file finds its own range reflinked at the same
 * address: the range may have lost its reflink, been overwritten in place, and got another. */
static int validate(struct file_cache *files, const struct cached_extent *wanted,
                    struct cached_extent *cached)
{
    if (cached->generation != wanted->generation)
        return 0;
    if (!is_arena(cached->file) && cached->generation != 0)
        return 1;
    if (cached->file == wanted->file && cached->offset == wanted->offset)
        return 0;
    if (is_arena(cached->file) && is_fresh(files->env->volume, cached))
        return 1;

    struct handle *holder;
    struct extent extent;
    int cause;
    const int opened = handle_borrow(files, cached->file, &holder, &cause);
    if (opened <= 0)
        return opened;
    const int found =
        handle_is_current(holder) ? extent_at(&holder->file, cached->offset, &extent) : 0;
    if (found <= 0 || extent_physical(&extent, cached->offset) != cached->physical)
        return task_tolerate(files->task, "list extents", found);
    cached->length = MIN(cached->length, extent_end(&extent) - cached->offset);
    return 1;
}

int extent_cache_find(struct file_cache *files, bool in_arena, const struct cached_extent *wanted,
                      struct cached_extent *found)
{
    const uint64_t end = cached_extent_end(wanted);
    for (uint64_t start = wanted->physical; start < end; start = cached_extent_end(found)) {
        const int overlaps =
            extent_cache_first_overlap(files->env->volume->catalog, in_arena, start, end, found);
        if (overlaps <= 0)
            return overlaps;
        *found = cached_extent_clip(found, start, end);
        const struct cached_extent counterpart = cached_extent_clip(wanted, found->physical, end);
        const int is_valid = validate(files, &counterpart, found);
        if (is_valid != 0)
            return is_valid;
    }
    return 0;
}
