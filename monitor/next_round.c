#include "monitor/next_round.h"

#include "lib/base/priority.h"
#include "lib/fs/cache.h"
#include "lib/state/blocklist.h"
#include "lib/task/prefetcher.h"

#define FILES_MAX ((size_t)64)

/* Gives the next run of adjacent extents that the scan will read, or a length of 0. It leaves an
 * error of FIEMAP for the scan to report. */
static struct prefetch_span next_span(struct next_round *next, struct extent_cursor *extents,
                                      uint64_t offset)
{
    struct prefetch_span span = {.fd = extents->file.fd, .is_paced = true, .offset = offset};
    while (next->bytes_left > 0 && next->spans < PREFETCHER_SPANS_MAX && offset < extents->end) {
        const struct extent *extent;
        const int found = extents_seek(extents, offset, &extent);
        if (found <= 0 || extent->offset >= extents->end)
            break;
        const bool is_wanted = !(extent->flags & (EXTENT_REFLINKED | EXTENT_UNUSABLE));
        if (span.length > 0 && (!is_wanted || extent->offset > offset))
            break;
        if (span.length == 0)
            span.offset = offset = MAX(offset, extent->offset);
        const uint64_t length =
            MIN(MIN(extent_end(extent), extents->end) - offset, next->bytes_left);
        next->bytes_left -= length; /* also if it is not wanted, which bounds the listing */
        span.length += is_wanted ? length : 0;
        offset += length;
    }
    next->spans += span.length > 0;
    return span;
}

/* The prefetcher has room for all spans and files, and takes the descriptor with the last span. */
static void submit_spans(struct next_round *next, struct handle *file, uint64_t start, bool streams)
{
    struct extent_cursor extents;
    extents_start(&extents, &file->file, start, file->info.stx_size);
    extents.syncs = false;
    for (struct prefetch_span span = next_span(next, &extents, start); span.length > 0;) {
        const struct prefetch_span following = next_span(next, &extents, span.offset + span.length);
        span.ends_file = following.length == 0;
        span.streams = streams && span.length >= CACHE_STREAM_OVERRUN;
        page_cache_note(&next->pages, file, span.offset,
                        span.length + (span.streams ? CACHE_STREAM_OVERRUN : 0));
        if (prefetcher_add(next->prefetcher, span) && span.ends_file)
            file->file.fd = -1;
        span = following;
    }
}

static int submit_file(struct next_round *next, struct scan_ctx *ctx, uint64_t id, bool streams)
{
    CLEANUP(handle_close) struct handle file = HANDLE_INIT;
    struct slice listed;
    int cause;
    const int opened = handle_open_source(ctx->files, id, &file, &cause);
    if (opened <= 0 || file.is_opted_out || !handle_in_scope(ctx->env, &file))
        return MIN(opened, 0);
    const uint64_t resume = file.row.flags & FILE_READING ? file.row.resume : 0;
    const int was_hashed = blocklist_next(ctx->volume->catalog, id, resume, &listed);
    if (was_hashed == 0)
        submit_spans(next, &file, resume * volume_block_size(ctx->volume), streams);
    return MIN(was_hashed, 0);
}

/* The thread would escape max-read-rate, and the daemon's pauses under I/O pressure. In a cluster,
 * reading a file takes its cluster lock from the host that uses it. */
static bool is_allowed(const struct scan_ctx *ctx)
{
    return !ctx->task->throttle.rate && !priority_is_idle() && !ctx->pages->is_small &&
           !ctx->volume->mode->yields_catalog && prefetcher_descriptors() > 0;
}

int next_round_start(struct next_round *next, struct scan_ctx *ctx,
                     const struct scan_progress *progress, uint64_t bytes)
{
    if (progress->finished || !progress->was_read || !is_allowed(ctx))
        return 0;
    const int started = prefetcher_start(&next->prefetcher);
    if (started < 0)
        return started == -EAGAIN ? 0 : started; /* pthread_create(3) lacks resources */
    next->pages.directory = ctx->pages->directory;
    next->pages.is_tracking = ctx->pages->is_tracking;
    next->bytes_left = bytes;
    struct read_order order = progress->order;
    uint64_t seen[FILES_MAX]; /* a sibling comes again, since it is still in the queue */
    for (size_t count = 0;
         count < MIN(FILES_MAX, prefetcher_descriptors()) && next->bytes_left > 0;) {
        struct queue_position file;
        const int found = read_order_peek(ctx, &order, &file);
        if (found <= 0 || file.rank == RANK_SMALL)
            return MIN(found, 0);
        size_t at = 0;
        while (at < count && seen[at] != file.id)
            at++;
        if (at == count) {
            seen[count++] = file.id;
            TRY(submit_file(next, ctx, file.id, progress->was_streamed));
        }
        TRY(read_order_pass(ctx, &order, file, file.id));
    }
    return 0;
}

void next_round_finish(struct next_round *next, struct page_cache *pages)
{
    prefetcher_free(TAKE(next->prefetcher));
    for (struct cached_range range; page_cache_take(&next->pages, &range);)
        page_cache_add(pages, range);
}

void next_round_free(struct next_round *next)
{
    prefetcher_free(next->prefetcher);
    page_cache_free(&next->pages);
}
