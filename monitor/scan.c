#include "monitor/scan.h"

#include "lib/base/clock.h"
#include "lib/fs/tree.h"
#include "lib/task/page_cache.h"
#include "monitor/slice_scan.h"

#define SLICES_MAX 128
#define READ_MEMORY_MAX (32 * MIB)
#define READAHEAD_MAX (16 * MIB)
#define AHEAD_MAX (32 * MIB) /* asked of the disk, and not yet hashed */
#define YIELD_MS 250

/* A file that is being read. The task of its last survey owns it. */
struct source {
    struct handle handle;
    struct ripeness ripe;
    bool is_restamped; /* it has changed since the walk */
    bool is_probed;    /* for being block-addressed */
    bool skipped;
};

struct step {
    struct slice_scan scan;
    struct source *source;
    uint64_t resume; /* the block at which reading goes on, or NO_BLOCK after the last slice */
    bool owns_source;
};

struct pipeline {
    struct scan_ctx *ctx;
    struct scan *scan;
    struct reader *reader;
    struct slice_scanner scanner;
    struct extent_cursor extents;
    uint64_t blocks, blocks_done; /* submitted, and of those recorded */
    size_t oldest, busy, capacity;
    struct step steps[SLICES_MAX];
};

static void source_free(struct source *source)
{
    handle_close(&source->handle);
    free(source);
}
DEFINE_CLEANUP(struct source *, source_free)

static struct step *step_at(struct pipeline *pipeline, size_t age)
{
    return &pipeline->steps[(pipeline->oldest + age) % pipeline->capacity];
}

static void release_oldest(struct pipeline *pipeline)
{
    struct step *step = step_at(pipeline, 0);
    pipeline->ctx->task->stats.bytes_read += step->scan.job.bytes_read;
    pipeline->blocks_done += step->scan.job.count;
    if (step->owns_source)
        source_free(step->source);
    pipeline->oldest++;
    pipeline->busy--;
}

static void pipeline_free(struct pipeline *pipeline)
{
    reader_stop(pipeline->reader);
    while (pipeline->busy > 0)
        release_oldest(pipeline);
    for (size_t i = 0; i < pipeline->capacity; i++)
        slice_scan_free(&pipeline->steps[i].scan);
    free(pipeline);
}
DEFINE_CLEANUP(struct pipeline *, pipeline_free)

static void skip_once(struct scan_ctx *ctx, struct source *source, int error)
{
    if (!source->skipped)
        task_skip(ctx->task, skip_for_error(error), source->handle.path, error);
    source->skipped = true;
}

static int note_progress(struct pipeline *pipeline, struct source *source, uint64_t resume)
{
    struct file_row *row = &source->handle.row;
    const uint64_t block_size = volume_block_size(pipeline->ctx->volume);
    const uint64_t reached = resume == NO_BLOCK ? row->size : MIN(resume * block_size, row->size);
    pipeline->scan->bytes_done += reached - MIN(row->resume * block_size, reached);
    row->resume = resume == NO_BLOCK ? 0 : resume;
    if (resume == NO_BLOCK)
        row->flags &= ~(unsigned)(FILE_READING | FILE_DISTRUSTED);
    struct catalog *catalog = pipeline->ctx->volume->catalog;
    return source->is_restamped ? files_save(catalog, row) : files_save_progress(catalog, row);
}

/* Returns 1 if the file is block-addressed. If that cannot be told, reading it will fail too. */
static int probe_source(struct scan_ctx *ctx, struct source *source)
{
    const int found = handle_is_block_addressed(ctx->files, &source->handle);
    source->is_probed = true;
    if (found > 0)
        task_skip(ctx->task, SKIP_BLOCK_ADDRESSED, source->handle.path, 0);
    return is_fatal(found) ? found : found > 0;
}

/* A file of one slice is probed once that is in the page cache, so that small files are still read
 * side by side. If it needed no reading, the probe is left to whoever uses the file. */
static int probe_after_reading(struct scan_ctx *ctx, struct step *step)
{
    if (step->source->is_probed || step->scan.job.bytes_read == 0)
        return 0;
    const int found = probe_source(ctx, step->source);
    if (found > 0)
        slice_scan_discard(&step->scan);
    return MIN(found, 0);
}

static int record_oldest(struct pipeline *pipeline)
{
    struct scan_ctx *ctx = pipeline->ctx;
    struct step *step = step_at(pipeline, 0);
    const struct read_job *job = &step->scan.job;
    reader_wait(pipeline->reader, &step->scan.job);
    if (is_fatal(job->error))
        return job->error;
    if (job->error < 0)
        skip_once(ctx, step->source, job->error);
    struct file_row *row = &step->source->handle.row;
    const int is_ours = ctx->volume->mode->resume_reading(ctx->volume, row);
    TRY(is_ours);
    if (is_ours) {
        TRY(probe_after_reading(ctx, step));
        const int has_young =
            slice_scan_record(&pipeline->scanner, &step->scan, step->source->ripe);
        TRY(has_young);
        row->flags |= has_young ? FILE_YOUNG : 0;
        TRY(note_progress(pipeline, step->source, step->resume));
    }
    release_oldest(pipeline);
    return 0;
}

/* On a shared volume we wait for the disk without the catalog, and for long enough to make the
 * commit worth it. Not much longer, for meanwhile nothing is recorded and this host is silent. */
static int let_others_work(struct pipeline *pipeline)
{
    struct volume *volume = pipeline->ctx->volume;
    if (!volume->mode->yields_catalog ||
        reader_is_done(pipeline->reader, &step_at(pipeline, 0)->scan.job))
        return 0;
    TRY(volume_yield(volume));
    const uint64_t until = monotonic_ms() + YIELD_MS;
    for (size_t age = 0; age <= pipeline->busy / 2 && monotonic_ms() < until; age++)
        reader_wait(pipeline->reader, &step_at(pipeline, age)->scan.job);
    return 0;
}

/* Records all that is done, and waits until no more than `keep` surveys are under way. */
static int drain(struct pipeline *pipeline, size_t keep)
{
    while (
        pipeline->busy > keep ||
        (pipeline->busy > 0 && reader_is_done(pipeline->reader, &step_at(pipeline, 0)->scan.job))) {
        TRY(let_others_work(pipeline));
        TRY(record_oldest(pipeline));
        TRY(task_step(pipeline->ctx->task, pipeline->scan->bytes_done,
                      pipeline->scan->bytes_total));
    }
    return 0;
}

/* With many small files under way, one wait is for a quarter of them. */
static int make_room(struct pipeline *pipeline)
{
    struct scan_ctx *ctx = pipeline->ctx;
    const uint64_t blocks_max = AHEAD_MAX / volume_block_size(ctx->volume);
    while (pipeline->busy > 1 && pipeline->blocks - pipeline->blocks_done > blocks_max)
        TRY(drain(pipeline, pipeline->busy - 1));
    if (pipeline->busy == pipeline->capacity && !ctx->task->throttle.rate &&
        !ctx->volume->mode->yields_catalog)
        reader_wait(pipeline->reader, &step_at(pipeline, pipeline->busy / 4)->scan.job);
    return drain(pipeline, pipeline->capacity - 1);
}

static int await_extent(void *context, const struct cached_extent *cached)
{
    struct pipeline *pipeline = context;
    for (size_t age = pipeline->busy; age > 0; age--)
        if (slice_scan_overlaps(&step_at(pipeline, age - 1)->scan, cached))
            return drain(pipeline, pipeline->busy - age);
    return 0;
}

/* The first slice from `block` on that has data now, or had some before. */
static int next_slice(struct pipeline *pipeline, const struct handle *file, uint64_t block,
                      uint64_t *next, int *cause)
{
    const uint64_t block_size = volume_block_size(pipeline->ctx->volume);
    const struct extent *extent;
    *next = NO_BLOCK;
    if (block * block_size < file->info.stx_size) {
        const int found = extents_seek(&pipeline->extents, block * block_size, &extent);
        *cause = MIN(found, 0);
        if (found > 0)
            *next = MAX(block, align_down(extent->offset / block_size, SLICE_BLOCKS));
    }
    if (*next == block)
        return 0;
    struct slice *stored = &pipeline->scanner.holder;
    const int found = blocklist_next(pipeline->ctx->volume->catalog, file->row.id, block, stored);
    if (found > 0)
        *next = MIN(*next, location_block(stored->start));
    return MIN(found, 0);
}

/* Of new copies, the one with the lowest ID stays as it is and the others are rewritten. Numbering
 * large files as they are read spares the largest: on the reference images, a fifth of the writes.
 */
static int number_by_size(struct pipeline *pipeline, struct file_row *row)
{
    struct catalog *catalog = pipeline->ctx->volume->catalog;
    if (row->rank == RANK_SMALL)
        return 0;
    const int was_read = blocklist_next(catalog, row->id, 0, &pipeline->scanner.holder);
    return was_read == 0 ? files_renumber(catalog, row) : MIN(was_read, 0);
}

/* A file whose reading was cut short goes on under the stamps with which it began. */
static int begin_reading(struct pipeline *pipeline, struct source *source)
{
    struct handle *file = &source->handle;
    struct file_row *row = &file->row;
    source->ripe = debounce_begin(pipeline->ctx->env, row, &file->info, wall_ms());
    if (row->flags & FILE_READING)
        return 0;
    debounce_await_tick(&file->info);
    row->flags = (row->flags & ~(unsigned)(FILE_CHANGED | FILE_YOUNG)) | FILE_READING;
    const uint64_t walked = row->stamps.stamp;
    row->stamps = stamps_of(&file->info, row->subvolume, row->name);
    source->is_restamped = row->stamps.stamp != walked;
    row->size = file->info.stx_size;
    row->resume = 0;
    pipeline->ctx->task->stats.files_read++;
    return number_by_size(pipeline, row);
}

/* Returns 1 if the whole file was submitted. `*owned` passes to the last task that is used. */
static int submit_slices(struct pipeline *pipeline, struct source **owned, uint64_t blocks_max)
{
    struct source *source = *owned;
    const struct handle *file = &source->handle;
    const uint64_t block_size = volume_block_size(pipeline->ctx->volume);
    /* All of it is noted first, or our own readahead would pass for what applications have cached.
     */
    const uint64_t start = MIN(file->row.resume * block_size, file->info.stx_size);
    page_cache_note(
        pipeline->ctx->pages, file, start,
        MIN(file->info.stx_size - start, (blocks_max + SLICE_BLOCKS) * block_size + READAHEAD_MAX));
    int cause = 0;
    for (uint64_t block = file->row.resume; block != NO_BLOCK;) {
        if (pipeline->blocks >= blocks_max)
            return 0;
        TRY(make_room(pipeline));
        struct step *step = step_at(pipeline, pipeline->busy);
        TRY(slice_scan_prepare(&pipeline->scanner, &step->scan, file, &pipeline->extents, block,
                               &cause));
        if (cause == 0)
            TRY(next_slice(pipeline, file, block + SLICE_BLOCKS, &block, &cause));
        if (cause < 0) {
            skip_once(pipeline->ctx, source, cause);
            return is_fatal(cause) ? cause : 1;
        }
        step->source = source;
        step->resume = block;
        step->owns_source = block == NO_BLOCK && TAKE(*owned);
        pipeline->blocks += step->scan.job.count;
        pipeline->busy++;
        reader_submit(pipeline->reader, &step->scan.job);
    }
    return 1;
}

static int open_source(struct scan_ctx *ctx, uint64_t id, struct handle *file)
{
    int cause;
    const int opened = handle_open(ctx->files, id, file, &cause);
    TRY(opened);
    if (!opened && tree_is_gone(cause))
        TRY(files_lose(ctx->volume->catalog, id));
    if (!handle_in_scope(ctx->env, file))
        return 0;
    if (!opened)
        task_skip(ctx->task, skip_for_error(cause), file->path, cause);
    const uint64_t blocks = divide_up(file->info.stx_size, volume_block_size(ctx->volume));
    if (!opened || blocks > FILE_BLOCKS_MAX)
        return 0;
    if (file->is_opted_out || debounce_is_due(ctx->env, &file->row, &file->info, wall_ms()))
        return 1;
    return files_save(ctx->volume->catalog, &file->row);
}

/* A file that was given a new ID comes up a second time. */
static bool is_under_way(struct pipeline *pipeline, uint64_t id)
{
    for (size_t age = 0; age < pipeline->busy; age++)
        if (step_at(pipeline, age)->source->handle.row.id == id)
            return true;
    return false;
}

/* A file that must not be shared is listed as if it were empty. */
static int empty_if_excluded(struct scan_ctx *ctx, struct source *source)
{
    struct handle *file = &source->handle;
    int is_excluded = file->is_opted_out;
    if (is_excluded)
        task_skip(ctx->task, SKIP_EXCLUDED, file->path, 0);
    else if (file->info.stx_size > SLICE_BLOCKS * volume_block_size(ctx->volume))
        TRY(is_excluded = probe_source(ctx, source));
    if (is_excluded)
        file->info.stx_size = file->row.resume = 0;
    return 0;
}

/* Returns 1 unless the file must be taken on again. */
static int take_on(struct pipeline *pipeline, uint64_t id, uint64_t blocks_max)
{
    CLEANUP(source_free_p) struct source *source = calloc(1, sizeof(*source));
    if (!source)
        return -ENOMEM;
    struct handle *file = &source->handle;
    const int opened = open_source(pipeline->ctx, id, file);
    if (opened <= 0)
        return opened < 0 ? opened : 1;
    /* What changed while the file waited half read calls for another turn. */
    const bool again = (file->row.flags & FILE_READING) && (file->row.flags & FILE_CHANGED);
    TRY(tree_make_blocking(file->file.fd));
    TRY(begin_reading(pipeline, source));
    struct volume *volume = pipeline->ctx->volume;
    TRY(volume->mode->begin_reading(volume, &file->row));
    TRY(empty_if_excluded(pipeline->ctx, source));
    extents_start(&pipeline->extents, &file->file,
                  file->row.resume * volume_block_size(pipeline->ctx->volume), file->info.stx_size);
    const int whole = submit_slices(pipeline, &source, blocks_max);
    if (source && pipeline->busy > 0 && step_at(pipeline, pipeline->busy - 1)->source == source) {
        step_at(pipeline, pipeline->busy - 1)->owns_source = true;
        source = NULL;
        return whole;
    }
    if (whole <= 0 || !again || source)
        return whole;
    TRY(drain(pipeline, 0));
    return 0;
}

static int pipeline_start(struct scan_ctx *ctx, struct scan *scan, struct pipeline *pipeline)
{
    const size_t spare = env_spare_descriptors();
    pipeline->ctx = ctx;
    pipeline->scan = scan;
    pipeline->capacity = MIN(spare / 2, SLICES_MAX);
    pipeline->scanner.ctx = ctx;
    pipeline->scanner.before_lookup = await_extent;
    pipeline->scanner.context = pipeline;
    return reader_start(&ctx->volume->identity.method, &ctx->task->throttle,
                        MIN(env_sort_memory(ctx->env), READ_MEMORY_MAX), spare / 2,
                        &pipeline->reader);
}

/* Only a file that inotify has reported has a `due` above 0. */
static struct due_range due_range_of(const struct policy *policy)
{
    return (struct due_range){policy->reads_cached_only, policy->debounces ? wall_ms() : INT64_MAX};
}

int scan_measure(const struct scan_ctx *ctx, struct scan *scan, uint64_t *allocated)
{
    return files_sum_to_read(ctx->volume->catalog, due_range_of(&ctx->env->policy),
                             &scan->bytes_total, allocated);
}

static int read_files(struct scan_ctx *ctx, struct scan *scan, struct pipeline *pipeline,
                      uint64_t blocks)
{
    while (pipeline->blocks < MAX(blocks, 1)) {
        struct queue_position next = scan->last;
        const int found =
            files_next_to_read(ctx->volume->catalog, due_range_of(&ctx->env->policy), &next);
        TRY(found);
        scan->finished = !found;
        /* Small files wait for the next round, or their lower IDs would make them the sources. */
        if (!found ||
            (pipeline->blocks > 0 && next.rank == RANK_SMALL && scan->last.rank != RANK_SMALL))
            break;
        if (!pipeline->reader)
            TRY(pipeline_start(ctx, scan, pipeline));
        /* A round ends between files where it can: btrfs is best planned a whole extent at once. */
        const int done =
            is_under_way(pipeline, next.id) ? 1 : take_on(pipeline, next.id, 2 * blocks);
        TRY(done);
        if (done)
            scan->last = next;
        TRY(task_step(ctx->task, scan->bytes_done, scan->bytes_total));
    }
    return drain(pipeline, 0);
}

int scan_some(struct scan_ctx *ctx, struct scan *scan, uint64_t blocks)
{
    CLEANUP(pipeline_free_p) struct pipeline *pipeline = calloc(1, sizeof(*pipeline));
    if (!pipeline)
        return -ENOMEM;
    task_begin(ctx->task, "Reading", true);
    const int result = read_files(ctx, scan, pipeline, blocks);
    /* What was read before a stop is kept. The first job that the stop has cut short ends this. */
    while (result == -ECANCELED && pipeline->busy > 0)
        TRY(record_oldest(pipeline));
    return result;
}
