#include "index/plan/readahead.h"

#include "index/dedupe/transfer.h"
#include "index/plan/ctx.h"
#include "index/plan/plan_order.h"
#include "lib/base/io.h"
#include "lib/base/priority.h"
#include "lib/fs/cache.h"
#include "lib/task/prefetcher.h"

#define WINDOW_BYTES (128 * MIB)
#define WINDOW_RANGES 4096

/* A hard disk reads about this much in the time of a seek. */
#define GAP_MAX MIB
#define WINDOW_GAPS_MAX (2 * WINDOW_BYTES)

/* In lengths of the span: a far longer rest is seldom worth rewriting. */
#define REST_FACTOR 8

/* For a shorter span, the kernel's readahead would read too much beside it. */
#define STREAMED_MIN (16 * MIB)

/* Reading ahead pauses while dedupe jobs take less than this part of the plan. */
#define USED_DIVISOR 4
#define JUDGED_MIN (WINDOW_BYTES / 4)

#define MEMORY_DIVISOR 16

struct span {
    uint64_t offset, end;
    size_t destinations; /* ranges */
};

/* The figures at one call of readahead_advance(). */
struct counts {
    uint64_t done, used, misses;
};

struct readahead {
    struct plan_ctx *ctx;
    struct sorter *sides; /* (the window's start, location, length * 2 + is a destination) */
    struct prefetcher *prefetcher;
    struct extent_cursor extents; /* of the file whose spans are being made */
    uint64_t total;
    struct counts now, judged;
    bool is_cold; /* the pass has looked up checksums instead of reading */
    bool is_wanted;
    uint64_t last_window;              /* the start of the last that was taken from `sides` */
    uint64_t spans, spans_before_last; /* given to the prefetcher */
    uint64_t gaps;                     /* in that window */
};

static int sort_sides(struct readahead *readahead, struct sorter *order, uint64_t finished)
{
    const struct volume *volume = readahead->ctx->volume;
    uint64_t window = finished;
    size_t ranges = 0;
    TRY(sorter_seek(order, 0));
    for (uint64_t file; (file = plan_order_file(order)) != NO_FILE;) {
        struct dedupe_range range;
        TRY(plan_order_read(order, volume, file, &range));
        const uint64_t start = readahead->total;
        readahead->total += range.length;
        if (start < finished)
            continue;
        if (start - window >= WINDOW_BYTES || ++ranges > WINDOW_RANGES) {
            window = start;
            ranges = 1;
        }
        TRY(sorter_add(readahead->sides, window, volume_location(volume, file, range.offset),
                       range.length * 2 + 1));
        if (range.source != NO_FILE)
            TRY(sorter_add(readahead->sides, window,
                           volume_location(volume, range.source, range.source_offset),
                           range.length * 2));
    }
    return sorter_seek(readahead->sides, 0);
}

/* max-read-rate and a tight page cache are enforced call by call. In a cluster, reading a file
 * takes its cluster lock from the host that uses it. */
int readahead_new(struct plan_ctx *ctx, struct sorter *order, uint64_t finished,
                  struct readahead **made)
{
    if (ctx->dry_run || !ctx->env->policy.may_share || ctx->task->throttle.rate ||
        ctx->pages->is_small || ctx->volume->mode->yields_catalog || prefetcher_descriptors() == 0)
        return 0;
    CLEANUP(readahead_free_p) struct readahead *readahead = calloc(1, sizeof(*readahead));
    if (!readahead)
        return -ENOMEM;
    readahead->ctx = ctx;
    readahead->judged.done = finished;
    readahead->sides =
        sorter_new(ctx->volume->paths.state, env_sort_memory(ctx->env) / MEMORY_DIVISOR);
    const int result = readahead->sides ? sort_sides(readahead, order, finished) : -ENOMEM;
    if (result < 0)
        return result == -ENOSPC || result == -EDQUOT ? 0 : result;
    /* Then no more can be read in vain than the lookups have saved. */
    const struct stats *stats = &ctx->task->stats;
    readahead->is_wanted = readahead->is_cold = stats->bytes_hashed - stats->bytes_read >=
                                                MIN(readahead->total - finished, WINDOW_BYTES) / 2;
    *made = TAKE(readahead);
    return 0;
}

void readahead_free(struct readahead *readahead)
{
    if (!readahead)
        return;
    prefetcher_free(readahead->prefetcher);
    sorter_free(readahead->sides);
    free(readahead);
}

static bool is_at_file(const struct readahead *readahead, uint64_t file)
{
    return sorter_is_at(readahead->sides, readahead->last_window) &&
           location_file(sorter_peek(readahead->sides)->word[1]) == file;
}

/* Returns 1 or 0. A gap in a fragmented file would cost more seeks than it saves. */
static int is_contiguous(struct readahead *readahead, uint64_t start, uint64_t end)
{
    const struct extent *extent;
    const int found = extents_seek(&readahead->extents, start, &extent);
    TRY(task_tolerate(readahead->ctx->task, "list the extents of a file", found));
    return found > 0 && extent->offset <= start && extent_end(extent) >= end;
}

static int next_span(struct readahead *readahead, uint64_t file, struct span *span)
{
    const struct volume *volume = readahead->ctx->volume;
    const uint64_t start = volume_offset(volume, sorter_peek(readahead->sides)->word[1]);
    *span = (struct span){start, start, 0};
    while (is_at_file(readahead, file)) {
        const uint64_t *word = sorter_peek(readahead->sides)->word;
        const uint64_t offset = volume_offset(volume, word[1]);
        const uint64_t gap = MAX(offset, span->end) - span->end;
        if (gap > MIN(GAP_MAX, WINDOW_GAPS_MAX - readahead->gaps))
            break;
        const int may_join = gap == 0 ? 1 : is_contiguous(readahead, span->end, offset);
        if (may_join <= 0)
            return may_join;
        readahead->gaps += gap;
        span->end = MAX(span->end, offset + word[2] / 2);
        span->destinations += word[2] % 2;
        TRY(sorter_advance(readahead->sides));
    }
    return 0;
}

/* btrfs frees a destination's extent only after the rest of it has been copied. So a span takes in
 * the start and the end of its file, if they are near. */
static void add_rest(const struct readahead *readahead, const struct handle *file,
                     struct span *span)
{
    const uint64_t size = file->info.stx_size;
    const uint64_t near = MIN((span->end - span->offset) * REST_FACTOR, GAP_MAX);
    if (!readahead->ctx->rules->plan_rewrite || span->destinations == 0)
        return;
    if (span->offset <= near)
        span->offset = 0;
    if (span->end < size && size - span->end <= near)
        span->end = size;
}

static int step(const struct readahead *readahead)
{
    return task_step(readahead->ctx->task, readahead->now.done, readahead->total);
}

/* cache_stream() waits for the disk, on XFS under the inode's I/O lock. */
static bool may_stream(const struct handle *file, const struct span *span)
{
    const uint64_t length = span->end - span->offset;
    return length >= STREAMED_MIN && !priority_is_idle() &&
           !(fs_dedupe_evicts(file->file.fs) && span->destinations > length / REMAP_LENGTH_MAX);
}

static int submit_span(struct readahead *readahead, struct handle *file, struct span span)
{
    const uint64_t size = is_arena(file->row.id) ? UINT64_MAX : file->info.stx_size;
    span.end = MAX(MIN(span.end, size), span.offset);
    const struct prefetch_span request = {.fd = file->file.fd,
                                          .ends_file = !is_at_file(readahead, file->row.id),
                                          .streams = may_stream(file, &span),
                                          .offset = span.offset,
                                          .length = span.end - span.offset};
    page_cache_note(readahead->ctx->pages, file, request.offset,
                    request.length + (request.streams ? CACHE_STREAM_OVERRUN : 0));
    while (!prefetcher_add(readahead->prefetcher, request))
        TRY(step(readahead));
    readahead->spans++;
    if (request.ends_file)
        file->file.fd = -1;
    return 0;
}

static int submit_spans(struct readahead *readahead, struct handle *file)
{
    extents_start_placement(&readahead->extents, &file->file, 0, 0, INT64_MAX);
    while (is_at_file(readahead, file->row.id)) {
        struct span span;
        TRY(next_span(readahead, file->row.id, &span));
        add_rest(readahead, file, &span);
        TRY(submit_span(readahead, file, span));
    }
    return 0;
}

static int submit_file(struct readahead *readahead, uint64_t id)
{
    CLEANUP(handle_close) struct handle file = HANDLE_INIT;
    int cause;
    const int opened =
        readahead->is_wanted ? handle_open(readahead->ctx->files, id, &file, &cause) : 0;
    TRY(opened);
    while ((!opened || file.is_opted_out) && is_at_file(readahead, id))
        TRY(sorter_advance(readahead->sides));
    const int result = is_at_file(readahead, id) ? submit_spans(readahead, &file) : 0;
    if (result < 0) /* queued spans may have the descriptor that is about to be closed */
        prefetcher_free(TAKE(readahead->prefetcher));
    return result;
}

/* Reading ahead is wanted while the planner uses the data, and that is not cached anyway. */
static int judge(struct readahead *readahead)
{
    const struct counts *now = &readahead->now;
    const struct counts *then = &readahead->judged;
    if (now->done >= then->done + (readahead->is_wanted ? JUDGED_MIN : 1)) {
        readahead->now.misses =
            readahead->prefetcher ? prefetcher_misses(readahead->prefetcher) : 0;
        readahead->is_wanted = now->used - then->used >= (now->done - then->done) / USED_DIVISOR &&
                               (readahead->is_cold || now->misses > then->misses ||
                                transfer_take_misses(readahead->ctx->dedupe) > 0);
        readahead->judged = *now;
    }
    if (!readahead->is_wanted || readahead->prefetcher)
        return 0;
    const int result = prefetcher_start(&readahead->prefetcher);
    readahead->is_wanted = result == 0;
    return result == -EAGAIN ? 0 : result; /* pthread_create(3) lacks resources */
}

static int submit_window(struct readahead *readahead)
{
    TRY(judge(readahead));
    readahead->last_window = sorter_peek(readahead->sides)->word[0];
    readahead->spans_before_last = readahead->spans;
    readahead->gaps = 0;
    while (sorter_is_at(readahead->sides, readahead->last_window))
        TRY(submit_file(readahead, location_file(sorter_peek(readahead->sides)->word[1])));
    return 0;
}

int readahead_advance(struct readahead *readahead, uint64_t done, uint64_t position, uint64_t used)
{
    if (!readahead)
        return 0;
    readahead->now.done = done;
    readahead->now.used = used;
    while (sorter_peek(readahead->sides) && readahead->last_window < position)
        TRY(submit_window(readahead));
    const uint64_t needed =
        readahead->last_window < position ? readahead->spans : readahead->spans_before_last;
    while (readahead->prefetcher && !prefetcher_await(readahead->prefetcher, needed))
        TRY(step(readahead));
    return 0;
}
