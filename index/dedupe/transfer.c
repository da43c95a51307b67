#include "index/dedupe/transfer.h"

#include "index/dedupe/call.h"
#include "index/dedupe/ctx.h"
#include "lib/base/io.h"
#include "lib/base/priority.h"
#include "lib/base/stop.h"
#include "lib/fs/cache.h"
#include "lib/task/page_cache.h"

#define BUFFER_SIZE (256 * KIB)

/* After so many calls that needed no reading, checking the page cache costs more than it saves. */
#define WARM_CALLS 256

/* Then only one in so many series of short calls checks it. */
#define WARM_SAMPLE 8
#define SHORT_CALL (32 * KIB)

bool transfer_wants_prefetch(const struct dedupe_ctx *ctx)
{
    return !ctx->pages->is_small && (ctx->pages->is_tracking || ctx->warm_calls < WARM_CALLS);
}

void transfer_prefetch(struct dedupe_ctx *ctx, const struct handle *file, uint64_t offset,
                       uint64_t length)
{
    if (!transfer_wants_prefetch(ctx) || cache_holds(file->file.fd, offset, length) == CACHED_ALL)
        return;
    ctx->warm_calls = 0;
    ctx->misses++;
    page_cache_note(ctx->pages, file, offset, length);
    if (!ctx->task->throttle.rate) /* readahead would exceed max-read-rate in one burst */
        cache_prefetch(file->file.fd, offset, length);
}

uint64_t transfer_take_misses(struct dedupe_ctx *ctx)
{
    const uint64_t misses = ctx->misses;
    ctx->misses = 0;
    return misses;
}

struct transfers transfers_begin(struct dedupe_ctx *ctx)
{
    const bool is_warm = ctx->warm_calls >= WARM_CALLS && !ctx->pages->is_tracking;
    return (struct transfers){.trusts_cache = is_warm && ++ctx->warm_trials % WARM_SAMPLE != 0};
}

void transfers_count(struct dedupe_ctx *ctx, const struct transfers *transfers)
{
    ctx->task->stats.dedupe_calls += transfers->calls;
    ctx->warm_calls = transfers->met_cold_data ? 0 : ctx->warm_calls + transfers->calls;
}

/* Brings both sides into the page cache. Returns true if either was not there. */
static bool load_both(const struct remap *range, bool is_hole)
{
    const bool lacks_source =
        !is_hole && !cache_is_ready(range->source, range->source_offset, range->length);
    const bool lacks_destination =
        !cache_is_ready(range->destination, range->destination_offset, range->length);
    if (lacks_source)
        cache_prefetch(range->source, range->source_offset, range->length);
    if (lacks_destination) {
        cache_prefetch(range->destination, range->destination_offset, range->length);
        cache_await(range->destination, range->destination_offset, range->length);
    }
    if (lacks_source)
        cache_await(range->source, range->source_offset, range->length);
    return lacks_source || lacks_destination;
}

int transfer_dedupe(struct dedupe_ctx *ctx, int source, int destination,
                    const struct dedupe_range *range, uint64_t *done, struct transfers *transfers)
{
    for (*done = 0; *done < range->length;) {
        if (!(range->flags & RANGE_UNSTOPPABLE)) {
            TRY(stop_check());
            TRY(throttle_charge_reads(&ctx->task->throttle));
        }
        const uint64_t start = range->offset + *done;
        const struct dedupe_range part = range_clip(range, start, start + REMAP_LENGTH_MAX);
        const struct remap remap = {source, part.source_offset, destination, part.offset,
                                    part.length};
        CLEANUP(cache_window_close) struct cache_window theirs;
        CLEANUP(cache_window_close) struct cache_window ours;
        cache_window_open(&theirs, ctx->pages, source, part.source_offset, part.length);
        cache_window_open(&ours, ctx->pages, destination, part.offset, part.length);
        if (!transfers->trusts_cache || part.length > SHORT_CALL)
            transfers->met_cold_data |= load_both(&remap, range->source == NO_FILE);
        transfers->calls++;
        TRY(call_remap(ctx, REMAP_DEDUPE, &remap));
        *done += part.length;
    }
    return 0;
}

int transfer_now(struct dedupe_ctx *ctx, int source, int destination,
                 const struct dedupe_range *range, uint64_t *done)
{
    struct transfers transfers = {0};
    const int result = transfer_dedupe(ctx, source, destination, range, done, &transfers);
    transfers_count(ctx, &transfers);
    return result;
}

int transfer_compare(const struct dedupe_ctx *ctx, int source, int destination,
                     const struct dedupe_range *range, struct range_list *equal)
{
    const size_t unit = ctx->volume->paths.fs.unit;
    const size_t size = MAX(BUFFER_SIZE, unit);
    AUTO_FREE uint8_t *ours = malloc(2 * size);
    if (!ours)
        return -ENOMEM;
    uint8_t *theirs = ours + size;
    int error = 0;
    PRIORITY_BOOST(BOOST_CPU_AND_IO);
    for (uint64_t start = range->offset; start < range_end(range); start += size) {
        const struct dedupe_range part = range_clip(range, start, start + size);
        TRY(stop_check());
        const ssize_t our_size = io_read_some(destination, ours, part.length, part.offset);
        const ssize_t their_size = io_read_some(source, theirs, part.length, part.source_offset);
        const size_t loaded = (size_t)MAX(MIN(our_size, their_size), 0);
        error = MIN(error, (int)MIN(our_size, their_size));
        for (size_t at = 0; at < loaded; at += unit) {
            const struct dedupe_range block = range_clip(&part, start + at, start + at + unit);
            if (at + block.length <= loaded && memcmp(ours + at, theirs + at, block.length) == 0)
                TRY(ranges_join(equal, block));
        }
    }
    return error;
}

int transfer_has_room(struct dedupe_ctx *ctx, uint64_t bytes)
{
    const struct fs *fs = &ctx->volume->paths.fs;
    const int directory = volume_home(ctx->volume);
    const int room = ctx->has_room(fs, directory, bytes);
    const int64_t freed = ctx->task->stats.bytes_saved + ctx->task->stats.bytes_collected;
    if (room != 0 || freed == ctx->freed_at_last_sync)
        return room;

    struct fs_space space;
    ctx->freed_at_last_sync = freed;
    TRY(fs_space(directory, true, &space));
    return fs_has_room(fs, directory, bytes);
}
