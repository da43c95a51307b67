#include "index/dedupe/moved.h"

#include "lib/state/extent_cache.h"
#include "lib/task/extent_lookup.h"
#include "lib/task/layout_signs.h"

static int compare_offsets(const void *left, const void *right)
{
    return compare_u64(&((const struct dedupe_range *)left)->offset,
                       &((const struct dedupe_range *)right)->offset);
}

/* Cuts what lies in one slice off the front of the ranges from `*range` on, and records it. */
static int record_slice(const struct file_cache *files, const struct handle *file,
                        struct extent_cursor *extents, struct dedupe_range **range,
                        const struct dedupe_range *end)
{
    const struct volume *volume = files->env->volume;
    const uint64_t size = volume_block_size(volume);
    const uint64_t offset = align_down((*range)->offset, SLICE_BLOCKS * size);
    const uint64_t limit = offset + SLICE_BLOCKS * size;
    const struct layout_span span = {offset, align_down((*range)->offset, size),
                                     MIN(limit, extents->end), size, file->info.stx_size};
    struct layout now;
    struct slice slice;
    TRY(blocklist_load(volume->catalog, volume_location(volume, file->row.id, offset), &slice));
    const int error = layout_read(&now, &span, extents);
    for (; *range < end && (*range)->offset < limit; ++*range) {
        for (size_t i = (MAX((*range)->offset, offset) - offset) / size;
             offset + i * size < MIN(range_end(*range), limit); i++)
            layout_set(&slice.layout, i, layout_get(&now, i));
        if (range_end(*range) > limit) {
            **range = range_clip(*range, limit, UINT64_MAX);
            break;
        }
    }
    /* A write moves the mtime before it moves a block, so statx(2) must come after FIEMAP. */
    if (error < 0 || slice.count + slice.layout.count == 0 || !handle_is_current(file))
        return task_tolerate(files->task, "list extents", error);
    return blocklist_store(volume->catalog, &slice);
}

int moved_record(struct file_cache *files, const struct handle *file, struct range_list *ranges)
{
    const struct volume *volume = files->env->volume;
    const size_t count = ranges->count;
    ranges->count = 0;
    if (count == 0 || is_arena(file->row.id))
        return 0;
    qsort(ranges->items, count, sizeof(*ranges->items), compare_offsets);
    struct dedupe_range *range = ranges->items;
    const struct dedupe_range *end = range + count;
    struct extent_cursor extents;
    TRY(layout_signs_record(files, file));
    extents_start_placement(&extents, &file->file, file->row.subvolume,
                            align_down(range->offset, volume_block_size(volume)),
                            align_up(range_end(end - 1), volume_block_size(volume)));
    while (range < end)
        TRY(record_slice(files, file, &extents, &range, end));
    return 0;
}

static int compare_sources(const void *left, const void *right)
{
    const uint32_t a = ((const struct dedupe_range *)left)->source;
    const uint32_t b = ((const struct dedupe_range *)right)->source;
    return (a > b) - (a < b);
}

/* The extent cache gets the long pieces, so that a later reflink of them need not be read. */
static int record_file(struct file_cache *files, uint64_t id, struct range_list ranges)
{
    struct handle *file;
    int cause;
    const int opened = is_arena(id) ? 0 : handle_borrow(files, id, &file, &cause);
    if (opened <= 0 || !handle_is_current(file))
        return MIN(opened, 0);
    const bool caches = file->nocow_class == 0 && !(file->row.flags & FILE_READING);
    for (size_t i = 0; caches && i < ranges.count; i++)
        if (ranges.items[i].length >= PRIVATE_EXTENT_CACHED_MIN)
            TRY(extent_cache_renew(files->env->volume->catalog, file, ranges.items[i].offset,
                                   range_end(&ranges.items[i])));
    return moved_record(files, file, &ranges);
}

int moved_record_rewrite(struct file_cache *files, const struct rewrite *rewrite)
{
    CLEANUP(ranges_free) struct range_list all = {0}; /* with their own files as `source` */
    for (size_t i = 0; i < rewrite->pieces.count; i++) {
        struct dedupe_range piece = rewrite->pieces.items[i];
        piece.source = (uint32_t)rewrite->destinations[i];
        TRY(ranges_push(&all, piece));
    }
    if (all.count > 0)
        qsort(all.items, all.count, sizeof(*all.items), compare_sources);
    for (size_t first = 0, end = 0; first < all.count; first = end) {
        while (end < all.count && all.items[end].source == all.items[first].source)
            end++;
        TRY(record_file(files, all.items[first].source,
                        (struct range_list){.items = all.items + first, .count = end - first}));
    }
    return 0;
}
