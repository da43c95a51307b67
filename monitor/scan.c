#include "monitor/scan.h"

#include "lib/base/clock.h"
#include "lib/fs/tree.h"
#include "lib/task/layout_signs.h"
#include "monitor/appended_regions.h"
#include "monitor/changed_regions.h"
#include "monitor/pipeline.h"

/* Among new copies of a block, the merge keeps the one with the lowest file ID. Large files are
 * read in order of size, so a new ID at their first read lets the largest keep its extents. On the
 * reference images that saves a fifth of the rewriting. */
static int number_by_size(struct scan_ctx *ctx, struct file_row *row)
{
    struct catalog *catalog = ctx->volume->catalog;
    const uint64_t old = row->id;
    struct slice first;
    if (row->rank == RANK_SMALL)
        return 0;
    const int was_read = blocklist_next(catalog, row->id, 0, &first);
    if (was_read != 0)
        return MIN(was_read, 0);
    TRY(regions_drop_file(catalog, row->id));
    TRY(files_renumber(catalog, row));
    page_cache_renumber(ctx->pages, old, row->id);
    return 0;
}

/* An interrupted read resumes under the stamps with which it began, so that a write in between is
 * still noticed. */
static int begin_reading(struct scan_ctx *ctx, struct scan_file *file)
{
    struct handle *handle = &file->handle;
    struct file_row *row = &handle->row;
    file->loggable = debounce_begin(ctx->env, row, &handle->info, wall_ms());
    if (row->flags & FILE_READING)
        return 0;
    debounce_await_tick(&handle->info);
    row->flags =
        (row->flags & ~(unsigned)(FILE_CHANGED | FILE_YOUNG | FILE_UNSHARED)) | FILE_READING;
    const uint64_t walked = row->stamps.stamp;
    row->stamps = stamps_of(&handle->info, row->subvolume, row->name);
    file->is_restamped = row->stamps.stamp != walked;
    row->size = handle->info.stx_size;
    row->resume = 0;
    ctx->task->stats.files_read++;
    return number_by_size(ctx, row);
}

/* Returns 1 if the file is open and is to be read now, or 0 if it is passed over. A sibling may
 * have been finished since it was listed. If it cannot be opened, it is counted when it comes
 * again. */
static int open_if_due(struct scan_ctx *ctx, uint64_t id, bool is_sibling, struct handle *handle)
{
    int cause;
    const int opened = handle_open(ctx->files, id, handle, &cause);
    TRY(opened);
    if (!opened && tree_is_gone(cause))
        TRY(files_lose(ctx->volume->catalog, id));
    if (!handle_in_scope(ctx->env, handle) ||
        (is_sibling && !(handle->row.flags & (FILE_CHANGED | FILE_READING))))
        return 0;
    if (!opened && !is_sibling)
        task_skip(ctx->task, skip_for_error(cause), handle->path, cause);
    const uint64_t blocks = divide_up(handle->info.stx_size, volume_block_size(ctx->volume));
    if (!opened || blocks > FILE_BLOCKS_MAX)
        return 0;
    if (handle->is_opted_out || debounce_is_due(ctx->env, &handle->row, &handle->info, wall_ms()))
        return 1;
    return files_save(ctx->volume->catalog, &handle->row);
}

/* An opted-out or block-addressed file is listed as if it were empty. */
static int empty_if_excluded(struct scan_ctx *ctx, struct scan_file *file)
{
    struct handle *handle = &file->handle;
    int is_excluded = handle->is_opted_out;
    if (is_excluded)
        task_skip(ctx->task, SKIP_EXCLUDED, handle->path, 0);
    else if (handle->info.stx_size > SLICE_BLOCKS * volume_block_size(ctx->volume))
        TRY(is_excluded = scan_file_probe(ctx, file));
    if (is_excluded)
        handle->info.stx_size = handle->row.resume = 0;
    return 0;
}

/* A read that resumes keeps the regions with which it began. */
static int choose_regions(struct scan_ctx *ctx, struct scan_file *file, bool resumes)
{
    struct handle *handle = &file->handle;
    struct region_file *regions = &file->regions;
    const struct volume *volume = ctx->volume;
    if (handle->info.stx_size < REGION_FILE_BLOCKS_MIN * volume_block_size(volume) ||
        volume->mode->yields_catalog ||
        snapshots_base_of(&volume->snapshots, handle->row.subvolume))
        return changed_regions_forget(volume->catalog, handle->row.id);
    int found = 1;
    if (resumes)
        found = region_files_get(volume->catalog, handle->row.id, regions);
    else if (changed_regions_apply(volume, handle))
        found = changed_regions_find(ctx, handle, regions);
    else
        TRY(appended_regions_find(volume, handle, regions));
    if (found <= 0)
        *regions = (struct region_file){0};
    regions->is_listed &= !(handle->row.flags & FILE_DISTRUSTED);
    return MIN(found, 0);
}

/* Returns 1 if the queue may move past the file, or 0 if the file must be submitted again.
 * It may change `*id`. */
static int submit_file(struct scan_ctx *ctx, struct pipeline *pipeline,
                       const struct read_order *order, uint64_t *id, uint64_t blocks_max)
{
    CLEANUP(scan_file_free_p) struct scan_file *file = calloc(1, sizeof(*file));
    if (!file)
        return -ENOMEM;
    struct handle *handle = &file->handle;
    const int opened = open_if_due(ctx, *id, read_order_is_at_sibling(order), handle);
    if (opened <= 0)
        return opened < 0 ? opened : 1;
    /* A file that changed while half read is finished first, and then read from the start. */
    const bool resumes = handle->row.flags & FILE_READING;
    const bool must_reread = resumes && handle->row.flags & FILE_CHANGED;
    TRY(tree_make_blocking(handle->file.fd));
    TRY(begin_reading(ctx, file));
    *id = handle->row.id;
    TRY(ctx->volume->mode->begin_reading(ctx->volume, &handle->row));
    TRY(empty_if_excluded(ctx, file));
    TRY(layout_signs_record(ctx->files, handle));
    TRY(choose_regions(ctx, file, resumes));
    if (!resumes && !file->regions.is_listed && !changed_regions_apply(ctx->volume, handle))
        debounce_limit_rereading(ctx->env, &handle->row, &handle->info);
    const int submitted = pipeline_submit(pipeline, &file, blocks_max);
    TRY(submitted);
    if (submitted != SUBMITTED_ALL || !must_reread)
        return submitted != SUBMITTED_PART;
    TRY(pipeline_drain(pipeline));
    return 0;
}

int scan_measure(const struct scan_ctx *ctx, struct scan_progress *progress)
{
    return files_sum_to_read(ctx->volume->catalog, read_order_due(&ctx->env->policy),
                             &progress->bytes_total, &progress->bytes_allocated);
}

static int read_files(struct scan_ctx *ctx, struct scan_progress *progress,
                      struct pipeline *pipeline, uint64_t blocks)
{
    struct read_order *order = &progress->order;
    const uint64_t bytes = blocks * volume_block_size(ctx->volume);
    blocks = MAX(blocks, 1);
    order->group_bytes = progress->bytes_allocated > bytes ? bytes : 0;
    while (pipeline_blocks(pipeline) < (read_order_is_at_sibling(order) ? 2 * blocks : blocks)) {
        struct queue_position next;
        const int found = read_order_peek(ctx, order, &next);
        TRY(found);
        progress->finished = !found;
        /* Small files wait for the next round, or their lower IDs would make them the sources. */
        const bool is_first_small = next.rank == RANK_SMALL && order->last.rank != RANK_SMALL;
        if (!found || (is_first_small && pipeline_blocks(pipeline) > 0))
            break;
        TRY(pipeline_start(pipeline));
        /* The queue gives a file again after number_by_size(). A round may double in length to end
         * between files, because on btrfs the planner needs all the matches of an extent. */
        uint64_t id = next.id;
        const int done = pipeline_has_file(pipeline, next.id)
                             ? 1
                             : submit_file(ctx, pipeline, order, &id, 2 * blocks);
        TRY(done);
        if (done)
            TRY(read_order_pass(ctx, order, next, id));
        else
            read_order_stay(order, next, id);
        TRY(task_step(ctx->task, progress->bytes_done, progress->bytes_total));
    }
    return pipeline_drain(pipeline);
}

int scan_some(struct scan_ctx *ctx, struct scan_progress *progress, uint64_t blocks)
{
    CLEANUP(pipeline_free_p) struct pipeline *pipeline = pipeline_new(ctx, progress);
    if (!pipeline)
        return -ENOMEM;
    task_begin(ctx->task, "Reading", true);
    const struct stats *stats = &ctx->task->stats;
    const uint64_t read = stats->bytes_read, hashed = stats->bytes_hashed;
    const int result = read_files(ctx, progress, pipeline, blocks);
    progress->was_read = stats->bytes_read - read > (stats->bytes_hashed - hashed) / 2;
    if (result == -ECANCELED)
        TRY(pipeline_record_after_stop(pipeline));
    return result;
}
