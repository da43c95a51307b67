/* The operations of call.h on OCFS2. There FIDEDUPERANGE unmaps the destination and maps the source
 * in separate transactions, so a crash can leave a hole: see lib/state/intent.h. It also takes the
 * destination's cluster lock twice, which can deadlock with another host. */
#include "index/dedupe/ctx.h"
#include "lib/base/clock.h"
#include "lib/base/io.h"
#include "lib/base/stop.h"
#include "lib/fs/cache.h"
#include "lib/fs/tree.h"

#include <limits.h>

#define QUIET_MS 500

/* A failed call has left a hole. The intent record is checked as after a crash, and stays on disk
 * if data is lost. */
static int report_loss(struct dedupe_ctx *ctx)
{
    intent_close(&ctx->intent);
    if (intents_check(&ctx->volume->paths, volume_home(ctx->volume)) < 0)
        return ERROR_DATA_LOST;
    return ERROR_DIFFERS; /* the hole stands for zeros, or the file has gone */
}

/* Returns 1 if the call both unmaps and maps. With a hole as its source, it only unmaps. */
static int can_tear(enum remap_kind kind, const struct remap *range)
{
    uint64_t start = 0, end = 0;
    if (kind != REMAP_DEDUPE)
        return 0;
    const int has_data = io_find_data(range->source, range->source_offset, 1, &start, &end);
    return has_data <= 0 ? has_data : start < range->source_offset + range->length;
}

static int remap_with_intent(struct dedupe_ctx *ctx, enum remap_kind kind,
                             const struct remap *range)
{
    struct volume *volume = ctx->volume;
    const int needs_intent = can_tear(kind, range);
    TRY(needs_intent);
    const bool has_own_record = needs_intent && !intent_covers(&ctx->intent, range);
    if (has_own_record)
        TRY(intent_record(&ctx->intent, &volume->paths, volume_home(volume), range, 1));
    const int result = plain_calls.remap(ctx, kind, range);
    if (result == ERROR_DATA_LOST)
        return report_loss(ctx);
    const int cleared = has_own_record ? intent_clear(&ctx->intent) : 0;
    return result < 0 ? result : cleared;
}

static bool is_before(const struct statx_timestamp *a, const struct statx_timestamp *b)
{
    return a->tv_sec != b->tv_sec ? a->tv_sec < b->tv_sec : a->tv_nsec < b->tv_nsec;
}

/* Returns 1 if another host may be locking the file again and again. A chmod(2) or a store through
 * mmap(2) moves the ctime. Under relatime, each read(2) locks a file whose atime does not get past
 * its mtime and ctime, as when those are in the future. */
static int may_be_contended(const struct handle *file)
{
    struct statx now;
    TRY(tree_stat(file->file.fd, "", &now));
    const struct statx_timestamp *changed =
        is_before(&now.stx_mtime, &now.stx_ctime) ? &now.stx_ctime : &now.stx_mtime;
    return !handle_is_current(file) || changed->tv_sec > (int64_t)(wall_ms() / 1000) ||
           (fs_updates_atime(file->file.fd) && !is_before(changed, &now.stx_atime));
}

/* Detects contention with mincore(2): a host that takes the file's cluster lock exclusively
 * invalidates our page cache of the file. */
static int await_quiet(struct dedupe_ctx *ctx, const struct handle *file, uint64_t offset)
{
    const int fd = file->file.fd;
    const uint64_t page = align_down(offset, (uint64_t)sysconf(_SC_PAGESIZE));
    uint8_t is_cached = 0;
    if (ctx->last_quiet == file->row.id)
        return 0;
    TRY(cache_fill(fd, page, 1));
    const int must_wait = may_be_contended(file);
    if (must_wait <= 0)
        return must_wait;
    TRY(cache_fill(fd, page, 1));
    sleep_ms(QUIET_MS);
    TRY(stop_check());
    if (!cache_map(fd, page, 1, &is_cached) || !(is_cached & 1))
        return ERROR_CONTENDED;
    ctx->last_quiet = file->row.id;
    return 0;
}

/* Records the ranges whose source is the arena. Any other call, and each call of a batch that could
 * not be recorded, gets its own record in remap_with_intent(). */
static int record_intent(struct dedupe_ctx *ctx, const struct handle *file,
                         const struct dedupe_range *ranges, size_t count)
{
    struct volume *volume = ctx->volume;
    const struct fs_file *arena;
    size_t used = 0;
    count = MIN(count, INTENT_RANGES_MAX);
    AUTO_FREE struct remap *remaps = calloc(count, sizeof(*remaps));
    if (!remaps)
        return -ENOMEM;
    TRY(volume_arena(volume, FIRST_ARENA + file->nocow_class, &arena));
    for (const struct dedupe_range *range = ranges; range < ranges + count; range++)
        if (is_arena(range->source))
            remaps[used++] = (struct remap){arena->fd, range->source_offset, file->file.fd,
                                            range->offset, range->length};
    const int result =
        used > 0 ? intent_record(&ctx->intent, &volume->paths, volume_home(volume), remaps, used)
                 : 0;
    TRY(task_tolerate(ctx->task, "record a batch of dedupe calls", result));
    return (int)count;
}

const struct call_operations guarded_calls = {remap_with_intent, record_intent, await_quiet};
