#include "monitor/layout_compare.h"

#include "lib/state/survey_queue.h"
#include "lib/task/extent_lookup.h"
#include "lib/task/layout_signs.h"
#include "lib/task/reflinked_ranges.h"
#include "monitor/changed_regions.h"

struct comparison {
    struct scan_ctx *ctx;
    const struct file_row *row;
    struct handle file; /* opened when it is first needed */
    bool is_by_region, has_moved;
    struct extent_cursor extents;
    struct slice slice;
    struct layout now;
};

static void comparison_free(struct comparison *comparison)
{
    handle_close(&comparison->file);
}

/* Returns 1 if the file is open. */
static int open_file(struct comparison *comparison)
{
    struct scan_ctx *ctx = comparison->ctx;
    int cause;
    if (comparison->file.row.id)
        return comparison->file.file.fd >= 0;
    return handle_open(ctx->files, comparison->row->id, &comparison->file, &cause);
}

/* A reflinked range and its holder may have parted, whichever of them has moved. */
static int log_moved(struct comparison *comparison)
{
    struct task *task = comparison->ctx->task;
    struct slice *slice = &comparison->slice;
    const int expanded = reflinked_expand(task, slice->start, slice->start + SLICE_BLOCKS);
    TRY(expanded > 0 ? blocklist_load(task->volume->catalog, slice->start, slice) : expanded);
    const int has_pause = logs_has_pause(task->volume->catalog);
    TRY(has_pause);
    bool has_moved[SLICE_BLOCKS];
    for (size_t i = 0; i < slice->count; i++) {
        const uint64_t entry = slice->entries[i];
        const uint32_t digest = layout_get(&comparison->now, i);
        has_moved[i] = digest != layout_get(&slice->layout, i);
        if (has_moved[i] && digest != LAYOUT_NONE && entry_may_be_shared(entry, has_pause) &&
            !(entry & ENTRY_YOUNG))
            TRY(task_log(task, CHANGE_ADD, slice->start + i, entry_hash(entry)));
    }
    return reflinked_hand_over_some(task, slice, has_moved);
}

/* A write moves the mtime before it moves a block, so statx(2) must come after FIEMAP. If the file
 * has changed, the old layout stays, and tells the scan which blocks to read. */
static int record_slice(struct comparison *comparison, const struct layout_span *span)
{
    struct catalog *catalog = comparison->ctx->volume->catalog;
    const struct handle *file = &comparison->file;
    if (comparison->slice.layout.count > 0) /* otherwise nothing is known to have moved */
        TRY(extent_cache_renew(catalog, file, span->start, MIN(span->end, span->file_size)));
    if (!handle_is_current(file))
        return extent_cache_drop(catalog, file->row.id, span->start, span->end);
    comparison->slice.layout = comparison->now;
    return blocklist_store(catalog, &comparison->slice);
}

/* Returns 1 to go on with the next slice. */
static int compare_slice(struct comparison *comparison)
{
    const struct volume *volume = comparison->ctx->volume;
    const uint64_t size = volume_block_size(volume);
    const uint64_t offset = volume_offset(volume, comparison->slice.start);
    const struct layout_span span = {offset, offset, offset + SLICE_BLOCKS * size, size,
                                     comparison->row->size};
    const int error = layout_read(&comparison->now, &span, &comparison->extents);
    if (error < 0)
        return task_tolerate(comparison->ctx->task, "list extents", error);
    if (layout_equal(&comparison->now, &comparison->slice.layout))
        return 1;
    /* A move can leave a part of a disk extent dead. */
    if (volume->paths.fs.can_search_tree && !comparison->is_by_region && !comparison->has_moved)
        TRY(survey_queue_add_file(volume->catalog, comparison->row->id));
    comparison->has_moved = true;
    const int opened = open_file(comparison);
    TRY(opened);
    TRY(log_moved(comparison)); /* also if it was renamed since the walk: no sign will come again */
    TRY(opened ? record_slice(comparison, &span) : 0);
    TRY(task_step(comparison->ctx->task, 0, 0));
    return 1;
}

/* Returns 1 if only the file's pending regions can have moved. It is then open. */
static int find_regions(struct comparison *comparison)
{
    struct scan_ctx *ctx = comparison->ctx;
    struct region_file regions;
    TRY(region_files_get(ctx->volume->catalog, comparison->row->id, &regions));
    const int opened = regions.is_listed && regions.generation ? open_file(comparison) : 0;
    if (opened <= 0 || !changed_regions_apply(ctx->volume, &comparison->file))
        return MIN(opened, 0);
    return changed_regions_find(ctx, &comparison->file, &regions);
}

/* Returns 1 and loads the first stored slice from `block` on, by region in a pending one. */
static int next_slice(struct comparison *comparison, uint64_t block)
{
    struct catalog *catalog = comparison->ctx->volume->catalog;
    const uint64_t id = comparison->row->id;
    const int is_pending = comparison->is_by_region ? regions_next(catalog, id, true, &block) : 1;
    return is_pending > 0 ? blocklist_next(catalog, id, block, &comparison->slice) : is_pending;
}

int layout_compare(struct scan_ctx *ctx, const struct file_row *row, bool is_audit)
{
    const struct volume *volume = ctx->volume;
    if (row->flags & (FILE_DIRECTORY | FILE_CHANGED | FILE_READING | FILE_UNSHARED) ||
        parent_is_lost(row->parent) || files_is_remote(volume->catalog, row))
        return 0;
    CLEANUP(comparison_free) struct comparison comparison = {ctx, row, .file = HANDLE_INIT};
    const struct fs_file unopened = {&volume->paths.fs, volume->paths.top, row->inode};
    int more = volume->paths.fs.can_search_tree ? 1 : open_file(&comparison);
    const int is_by_region =
        volume->paths.fs.can_search_tree && !is_audit ? find_regions(&comparison) : 0;
    TRY(is_by_region);
    comparison.is_by_region = is_by_region;
    /* Without a subvolume the cursor uses FIEMAP, which can skip to any offset. */
    extents_start_placement(&comparison.extents,
                            comparison.file.file.fd >= 0 ? &comparison.file.file : &unopened,
                            is_by_region ? 0 : row->subvolume, 0, row->size);
    for (uint64_t block = 0; more > 0;
         block = location_block(comparison.slice.start) + SLICE_BLOCKS) {
        more = next_slice(&comparison, block);
        if (more > 0)
            more = compare_slice(&comparison);
    }
    /* The signs come last, so that they still differ if the comparison is stopped. */
    return more == 0 && comparison.file.file.fd >= 0
               ? layout_signs_record(ctx->files, &comparison.file)
               : more;
}
