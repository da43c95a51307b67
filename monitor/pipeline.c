#include "monitor/pipeline.h"

#include "lib/base/clock.h"
#include "lib/base/stop.h"
#include "lib/fs/cache.h"
#include "monitor/appended_regions.h"
#include "monitor/folio_choice.h"
#include "monitor/slice_scan.h"

#define SLICES_MAX 128
#define READ_MEMORY_MAX (32 * MIB)
#define IN_FLIGHT_MAX (32 * MIB) /* bytes that are submitted and not yet recorded */
#define YIELD_MS 250

struct pending_slice {
    struct slice_scan scan;
    struct scan_file *file;
    uint64_t resume; /* the next block to read, or NO_BLOCK after the last slice */
    bool owns_file;  /* it is the file's last slice in the pipeline */
};

struct pipeline {
    struct scan_ctx *ctx;
    struct scan_progress *progress;
    struct reader *reader;
    struct slice_scanner scanner;
    struct folio_choice folios;
    struct extent_cursor extents;
    uint64_t blocks, blocks_done;   /* submitted, and recorded */
    size_t oldest, count, capacity; /* of the ring `slices` */
    struct pending_slice slices[SLICES_MAX];
};

void scan_file_free(struct scan_file *file)
{
    handle_close(&file->handle);
    free(file);
}

static struct pending_slice *pending_at(struct pipeline *pipeline, size_t age)
{
    return &pipeline->slices[(pipeline->oldest + age) % pipeline->capacity];
}

static void release_oldest(struct pipeline *pipeline)
{
    struct pending_slice *slice = pending_at(pipeline, 0);
    struct stats *stats = &pipeline->ctx->task->stats;
    stats->bytes_read += slice->scan.job.bytes_read;
    stats->bytes_hashed += slice->scan.job.bytes_read + slice->scan.bytes_looked_up;
    pipeline->blocks_done += slice->scan.job.count;
    if (slice->owns_file)
        scan_file_free(slice->file);
    pipeline->oldest++;
    pipeline->count--;
}

void pipeline_free(struct pipeline *pipeline)
{
    reader_stop(pipeline->reader);
    while (pipeline->count > 0)
        release_oldest(pipeline);
    for (size_t i = 0; i < pipeline->capacity; i++)
        slice_scan_free(&pipeline->slices[i].scan);
    slice_scanner_free(&pipeline->scanner);
    free(pipeline);
}

static void skip_once(struct scan_ctx *ctx, struct scan_file *file, int error)
{
    if (!file->is_skipped)
        task_skip(ctx->task, skip_for_error(error), file->handle.path, error);
    file->is_skipped = true;
}

static int save_progress(struct pipeline *pipeline, struct scan_file *file, uint64_t resume)
{
    struct file_row *row = &file->handle.row;
    const uint64_t block_size = volume_block_size(pipeline->ctx->volume);
    const uint64_t reached = resume == NO_BLOCK ? row->size : MIN(resume * block_size, row->size);
    pipeline->progress->bytes_done += reached - MIN(row->resume * block_size, reached);
    row->resume = resume == NO_BLOCK ? 0 : resume;
    if (resume == NO_BLOCK)
        row->flags &= ~(unsigned)(FILE_READING | FILE_DISTRUSTED);
    struct catalog *catalog = pipeline->ctx->volume->catalog;
    if (resume == NO_BLOCK && file->regions.file)
        TRY(regions_settle(catalog, row->id));
    return file->is_restamped ? files_save(catalog, row) : files_save_progress(catalog, row);
}

int scan_file_probe(struct scan_ctx *ctx, struct scan_file *file)
{
    const int found = handle_is_block_addressed(ctx->files, &file->handle);
    file->is_probed = true;
    if (found > 0)
        task_skip(ctx->task, SKIP_BLOCK_ADDRESSED, file->handle.path, 0);
    return is_fatal(found) ? found : found > 0;
}

/* A file of one slice is probed after it is read, from the page cache, so that small files are
 * still read in parallel. If nothing had to be read, the stage that next opens the file probes
 * it. */
static int probe_after_reading(struct scan_ctx *ctx, struct pending_slice *slice)
{
    if (slice->file->is_probed || slice->scan.job.bytes_read == 0)
        return 0;
    const int found = scan_file_probe(ctx, slice->file);
    if (found > 0)
        slice_scan_discard(&slice->scan);
    return MIN(found, 0);
}

/* A later extent is not in the region's digest, and may be gone again by the next scan. */
static int update_regions(const struct scan_ctx *ctx, const struct pending_slice *slice,
                          bool has_young)
{
    struct catalog *catalog = ctx->volume->catalog;
    struct region_file *regions = &slice->file->regions;
    const struct slice_scan *scan = &slice->scan;
    if (has_young || scan->job.error < 0 ||
        (regions->generation > 0 && scan->generation > regions->generation))
        TRY(regions_make_pending(catalog, scan->start, 2));
    return scan->first_changed < regions->appended_from / volume_block_size(ctx->volume)
               ? appended_regions_refute(catalog, regions, &slice->file->handle.row.flags)
               : 0;
}

static int record_oldest(struct pipeline *pipeline)
{
    struct scan_ctx *ctx = pipeline->ctx;
    struct pending_slice *slice = pending_at(pipeline, 0);
    const struct read_job *job = &slice->scan.job;
    reader_wait(pipeline->reader, &slice->scan.job);
    if (is_fatal(job->error))
        return job->error;
    if (job->error < 0)
        skip_once(ctx, slice->file, job->error);
    folio_choice_learn(&pipeline->folios, job);
    struct file_row *row = &slice->file->handle.row;
    const int is_ours = ctx->volume->mode->resume_reading(ctx->volume, row);
    TRY(is_ours);
    if (is_ours) {
        TRY(probe_after_reading(ctx, slice));
        const int has_young =
            slice_scan_record(&pipeline->scanner, &slice->scan, slice->file->loggable);
        TRY(has_young);
        row->flags |= has_young ? FILE_YOUNG : 0;
        TRY(slice->file->regions.file ? update_regions(ctx, slice, has_young) : 0);
        TRY(save_progress(pipeline, slice->file, slice->resume));
        stop_note_progress();
    }
    release_oldest(pipeline);
    return 0;
}

/* On a clustered volume, commits and releases the catalog's flock(2) before it waits for the disk.
 * It waits for half of the slices, so that the commit is worth its fsync(2). YIELD_MS bounds that,
 * because no slice is recorded and no heartbeat is written meanwhile. */
static int yield_catalog(struct pipeline *pipeline)
{
    struct volume *volume = pipeline->ctx->volume;
    if (!volume->mode->yields_catalog ||
        reader_is_done(pipeline->reader, &pending_at(pipeline, 0)->scan.job))
        return 0;
    TRY(volume_yield(volume));
    const uint64_t until = monotonic_ms() + YIELD_MS;
    for (size_t age = 0; age <= pipeline->count / 2 && monotonic_ms() < until; age++)
        reader_wait(pipeline->reader, &pending_at(pipeline, age)->scan.job);
    return 0;
}

/* Records the slices that are done, and waits until at most `keep` are in flight. */
static int drain(struct pipeline *pipeline, size_t keep)
{
    while (pipeline->count > keep ||
           (pipeline->count > 0 &&
            reader_is_done(pipeline->reader, &pending_at(pipeline, 0)->scan.job))) {
        TRY(yield_catalog(pipeline));
        TRY(record_oldest(pipeline));
        TRY(task_step(pipeline->ctx->task, pipeline->progress->bytes_done,
                      pipeline->progress->bytes_total));
    }
    return 0;
}

/* Frees a position in the ring. If that is full, it waits for a quarter of it at once, which saves
 * wakeups with small files. */
static int make_room(struct pipeline *pipeline)
{
    struct scan_ctx *ctx = pipeline->ctx;
    const uint64_t blocks_max = IN_FLIGHT_MAX / volume_block_size(ctx->volume);
    while (pipeline->count > 1 && pipeline->blocks - pipeline->blocks_done > blocks_max)
        TRY(drain(pipeline, pipeline->count - 1));
    if (pipeline->count == pipeline->capacity && !ctx->task->throttle.rate &&
        !ctx->volume->mode->yields_catalog)
        reader_wait(pipeline->reader, &pending_at(pipeline, pipeline->count / 4)->scan.job);
    return drain(pipeline, pipeline->capacity - 1);
}

/* Records the slices in flight that cover these disk blocks, so that the extent cache has their
 * hashes and the blocks are not read twice. */
static int await_extent(void *context, const struct cached_extent *cached)
{
    struct pipeline *pipeline = context;
    for (size_t age = pipeline->count; age > 0; age--)
        if (slice_scan_overlaps(&pending_at(pipeline, age - 1)->scan, cached))
            return drain(pipeline, pipeline->count - age);
    return 0;
}

/* Finds the first slice from `block` on that has an extent or a stored block list. An error of
 * FIEMAP goes to `*cause`. */
static int next_used_slice(struct pipeline *pipeline, const struct handle *handle, uint64_t block,
                           uint64_t *next, int *cause)
{
    const uint64_t block_size = volume_block_size(pipeline->ctx->volume);
    const struct extent *extent;
    *next = NO_BLOCK;
    if (block * block_size < handle->info.stx_size) {
        const int found = extents_seek(&pipeline->extents, block * block_size, &extent);
        *cause = MIN(found, 0);
        if (found > 0)
            *next = MAX(block, align_down(extent->offset / block_size, SLICE_BLOCKS));
    }
    if (*next == block)
        return 0;
    struct slice *stored = &pipeline->scanner.holder;
    const int found = blocklist_next(pipeline->ctx->volume->catalog, handle->row.id, block, stored);
    if (found > 0)
        *next = MIN(*next, location_block(stored->start));
    return MIN(found, 0);
}

/* The same, but where only the pending regions can have changed, it finds their first slice. */
static int next_slice(struct pipeline *pipeline, const struct scan_file *file, uint64_t block,
                      uint64_t *next, int *cause)
{
    if (!file->regions.is_listed)
        return next_used_slice(pipeline, &file->handle, block, next, cause);
    const int found =
        regions_next(pipeline->ctx->volume->catalog, file->regions.file, true, &block);
    *next = found > 0 ? block : NO_BLOCK;
    return MIN(found, 0);
}

/* Notes the slice at `block` and what the kernel may read beyond it, from the offset `*noted` on.
 * Later, mincore(2) could not tell that readahead from the pages that applications have cached. */
static void note_pages(struct scan_ctx *ctx, const struct handle *handle, uint64_t block,
                       uint64_t *noted)
{
    const uint64_t block_size = volume_block_size(ctx->volume);
    const uint64_t start = MAX(*noted, block * block_size);
    *noted =
        MIN((block + SLICE_BLOCKS) * block_size + 2 * CACHE_STREAM_OVERRUN, handle->info.stx_size);
    if (start < *noted)
        page_cache_note(ctx->pages, handle, start, *noted - start);
}

/* `*owned` passes to the file's last slice. */
static int submit_slices(struct pipeline *pipeline, struct scan_file **owned, uint64_t blocks_max)
{
    struct scan_file *file = *owned;
    const struct handle *handle = &file->handle;
    uint64_t noted = 0;
    int cause = 0;
    for (uint64_t block = handle->row.resume; block != NO_BLOCK;) {
        if (pipeline->blocks >= blocks_max)
            return SUBMITTED_PART;
        TRY(make_room(pipeline));
        note_pages(pipeline->ctx, handle, block, &noted);
        struct pending_slice *slice = pending_at(pipeline, pipeline->count);
        TRY(slice_scan_prepare(&pipeline->scanner, &slice->scan, handle, &pipeline->extents, block,
                               &cause));
        if (cause == 0)
            TRY(next_slice(pipeline, file, block + SLICE_BLOCKS, &block, &cause));
        if (cause < 0) {
            skip_once(pipeline->ctx, file, cause);
            return is_fatal(cause) ? cause : SUBMIT_SKIPPED;
        }
        slice->file = file;
        slice->resume = block;
        slice->owns_file = block == NO_BLOCK && TAKE(*owned);
        pipeline->blocks += slice->scan.job.count;
        pipeline->count++;
        slice->scan.job.is_streamed = folio_choice_is_large(&pipeline->folios, &slice->scan.job);
        if (slice->scan.job.count == SLICE_BLOCKS)
            pipeline->progress->was_streamed = slice->scan.job.is_streamed;
        reader_submit(pipeline->reader, &slice->scan.job);
    }
    return SUBMITTED_ALL;
}

int pipeline_submit(struct pipeline *pipeline, struct scan_file **owned, uint64_t blocks_max)
{
    const struct handle *handle = &(*owned)->handle;
    extents_start(&pipeline->extents, &handle->file,
                  handle->row.resume * volume_block_size(pipeline->ctx->volume),
                  handle->info.stx_size);
    snapshot_delta_start(&pipeline->scanner.delta, pipeline->ctx->volume, handle->row.subvolume,
                         handle->row.inode);
    const int result = submit_slices(pipeline, owned, blocks_max);
    struct pending_slice *last =
        pipeline->count > 0 ? pending_at(pipeline, pipeline->count - 1) : NULL;
    if (*owned && last && last->file == *owned) {
        last->owns_file = true;
        *owned = NULL;
    }
    return result;
}

bool pipeline_has_file(struct pipeline *pipeline, uint64_t id)
{
    for (size_t age = 0; age < pipeline->count; age++)
        if (pending_at(pipeline, age)->file->handle.row.id == id)
            return true;
    return false;
}

uint64_t pipeline_blocks(const struct pipeline *pipeline)
{
    return pipeline->blocks;
}

int pipeline_drain(struct pipeline *pipeline)
{
    return drain(pipeline, 0);
}

int pipeline_record_after_stop(struct pipeline *pipeline)
{
    while (pipeline->count > 0)
        TRY(record_oldest(pipeline));
    return 0;
}

struct pipeline *pipeline_new(struct scan_ctx *ctx, struct scan_progress *progress)
{
    struct pipeline *pipeline = calloc(1, sizeof(*pipeline));
    if (!pipeline)
        return NULL;
    pipeline->ctx = ctx;
    pipeline->progress = progress;
    pipeline->scanner.ctx = ctx;
    pipeline->scanner.before_lookup = await_extent;
    pipeline->scanner.context = pipeline;
    return pipeline;
}

int pipeline_start(struct pipeline *pipeline)
{
    const struct scan_ctx *ctx = pipeline->ctx;
    if (pipeline->reader)
        return 0;
    TRY(folio_choice_init(&pipeline->folios, ctx));
    const size_t spare = env_spare_descriptors();
    pipeline->capacity = MIN(spare / 2, SLICES_MAX);
    return reader_start(&ctx->volume->identity.method, &ctx->task->throttle,
                        MIN(env_sort_memory(ctx->env), READ_MEMORY_MAX), spare / 2,
                        &pipeline->reader);
}
