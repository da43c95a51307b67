#include "index/dedupe/cold_transfer.h"

#include "index/dedupe/ctx.h"
#include "lib/base/io.h"
#include "lib/base/thread.h"
#include "lib/fs/cache.h"

#include <fcntl.h>

/* For a shorter range, the kernel's readahead would read too much beside it. */
#define STREAMED_MIN MIB

struct half {
    struct dedupe_ctx *ctx;
    int source, destination;
    struct dedupe_range range;
    struct transfers transfers;
    uint64_t done;
    int result;
};

static void *move_half(void *context)
{
    struct half *half = context;
    while (half->done < half->range.length && half->result == 0) {
        const uint64_t start = half->range.offset + half->done;
        /* The end of each call cuts a fragment. So all snapshots of a file cut at the same places.
         */
        const struct dedupe_range part =
            range_clip(&half->range, start, align_down(start + REMAP_LENGTH_MAX, REMAP_LENGTH_MAX));
        uint64_t moved;
        if (!cache_is_ready(half->source, part.source_offset, part.length))
            cache_stream(half->source, part.source_offset, part.length);
        cache_stream(half->destination, part.offset, part.length);
        half->result = transfer_dedupe(half->ctx, half->source, half->destination, &part, &moved,
                                       &half->transfers);
        half->done += moved;
    }
    return NULL;
}

int cold_transfer(struct dedupe_ctx *ctx, int source, int destination,
                  const struct dedupe_range *range, uint64_t *done)
{
    if (range->length < STREAMED_MIN || ctx->pages->is_small || ctx->task->throttle.rate)
        return transfer_now(ctx, source, destination, range, done);
    /* The kernel keeps the state of readahead in the open file. */
    const uint64_t middle = align_down(range->offset + range->length / 2, REMAP_LENGTH_MAX);
    AUTO_CLOSE int second =
        middle > range->offset && thread_cores() > 1
            ? open(io_fd_path(destination).text, O_RDONLY | O_NOATIME | O_CLOEXEC)
            : -1;
    struct half halves[] = {
        {ctx, source, destination, *range, .result = 0},
        {ctx, source, second, range_clip(range, middle, UINT64_MAX), .result = 0},
    };
    pthread_t thread;
    const bool is_split = second >= 0 && thread_start(&thread, move_half, &halves[1]) == 0;
    if (is_split)
        halves[0].range = range_clip(range, 0, middle);
    move_half(&halves[0]);
    if (is_split)
        pthread_join(thread, NULL);
    transfers_count(ctx, &halves[0].transfers);
    transfers_count(ctx, &halves[1].transfers);
    *done = halves[0].done + halves[1].done;
    return halves[0].result < 0 ? halves[0].result : halves[1].result;
}
