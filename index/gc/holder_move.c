#include "index/gc/holder_move.h"

#include "index/dedupe/cold_transfer.h"
#include "index/dedupe/rewrite.h"
#include "index/gc/ctx.h"
#include "index/gc/holder_price.h"
#include "lib/fs/cache.h"
#include "lib/task/snapshot_file.h"

/* A snapshot's file has a page cache of its own, which only the dedupe calls fill. */
struct open_file {
    struct snapshot_file file;
    uint64_t start, end; /* what is to be dropped from it */
};

struct mover {
    struct gc_ctx *ctx;
    const struct extent_usage *usage;
    struct holder_plan *plan;
    uint32_t first_moved; /* the sources from this number on are holders that have moved */
    struct open_file holder, source;
    uint32_t source_number;
    struct range_list ranges;
};

static void close_file(struct open_file *open)
{
    if (open->end > open->start)
        cache_drop(open->file.handle.file.fd, open->start, open->end - open->start);
    snapshot_file_close(&open->file);
    open->start = open->end = 0;
}

static void mover_free(struct mover *mover)
{
    close_file(&mover->holder);
    close_file(&mover->source);
    ranges_free(&mover->ranges);
}

static void note_use(struct open_file *open, uint64_t offset, uint64_t length)
{
    if (cache_holds(open->file.handle.file.fd, offset, length) != CACHED_NONE)
        return;
    open->start = open->end ? MIN(open->start, offset) : offset;
    open->end = MAX(open->end, align_up(offset + length, (uint64_t)sysconf(_SC_PAGESIZE)));
}

static int open_file(struct mover *mover, struct inode_id id, struct open_file *open)
{
    close_file(open);
    return snapshot_file_open(mover->ctx->env, id, &open->file, &mover->plan->obstacle);
}

/* Divides the holder's pieces into `ranges` and the rest. A unit that the plan does not know shows
 * that a writable snapshot has changed. */
static int divide_pieces(struct mover *mover, struct rewrite *rest)
{
    const struct holder_plan *plan = mover->plan;
    const uint64_t size = mover->ctx->volume->paths.fs.unit;
    struct range_list own = {0};
    int result = 0;
    mover->ranges.count = 0;
    for (size_t i = 0; i < plan->pieces.count; i++) {
        const struct extent *piece = &plan->pieces.items[i].piece;
        note_use(&mover->holder, piece->offset, piece->length);
        for (uint64_t at = 0; at < piece->length && result == 0; at += size) {
            const struct unit_source *unit = &plan->units[(piece->disk_extent.offset + at) / size];
            const bool is_rest = unit->source == SOURCE_REST;
            const struct dedupe_range range = {piece->offset + at, MIN(size, piece->length - at),
                                               is_rest ? piece->offset + at : unit->offset,
                                               unit->source, 0};
            result = !is_rest && unit->source < SOURCE_FIRST
                         ? ERROR_DIFFERS
                         : ranges_join(is_rest ? &own : &mover->ranges, range);
        }
    }
    for (size_t i = 0; i < own.count && result == 0; i++)
        result = rewrite_add_own(rest, &own.items[i]);
    ranges_free(&own);
    return result;
}

static int move_rest(struct mover *mover, struct rewrite *rest)
{
    struct gc_ctx *ctx = mover->ctx;
    int failure;
    if (rest->pieces.count == 0)
        return 0;
    rewrite_replaces(rest, &mover->usage->extent);
    TRY(rewrite_open_in_state(ctx->dedupe, rest));
    TRY(rewrite_copy(ctx->dedupe, rest));
    TRY(rewrite_write_out(rest));
    TRY(rewrite_move(ctx->dedupe, rest, 0, &failure));
    TRY(failure);
    ctx->task->stats.bytes_rewritten += rest->disk_size;
    ctx->task->stats.bytes_collected -= (int64_t)rest->disk_size;
    return 0;
}

static int move_range(struct mover *mover, const struct dedupe_range *range)
{
    uint64_t done;
    if (range->source != mover->source_number) {
        mover->source_number = 0;
        const int opened =
            open_file(mover, mover->plan->sources[range->source - SOURCE_FIRST], &mover->source);
        TRY(opened == 0 ? -ESTALE : opened);
        mover->source_number = range->source;
    }
    note_use(&mover->source, range->source_offset, range->length);
    const int result = cold_transfer(mover->ctx->dedupe, mover->source.file.handle.file.fd,
                                     mover->holder.file.handle.file.fd, range, &done);
    mover->ctx->task->stats.bytes_shared += done;
    return result;
}

/* The same file of an older snapshot then takes its pieces in long ranges, and from a file that
 * nothing writes to. */
static int become_source(struct mover *mover, struct inode_id id)
{
    struct holder_plan *plan = mover->plan;
    const uint64_t size = mover->ctx->volume->paths.fs.unit;
    uint32_t number = 0;
    for (size_t i = 0; i < plan->pieces.count; i++) {
        const struct extent *piece = &plan->pieces.items[i].piece;
        for (uint64_t at = 0; at < piece->length; at += size) {
            struct unit_source *unit = &plan->units[(piece->disk_extent.offset + at) / size];
            if (unit->source >= mover->first_moved)
                continue;
            if (!number)
                TRY(holder_plan_add_source(plan, id, &number));
            mover->first_moved = MIN(mover->first_moved, number);
            *unit = (struct unit_source){piece->offset + at, number, false};
        }
    }
    if (number) { /* its pages stay cached */
        close_file(&mover->source);
        mover->source = mover->holder;
        mover->source_number = number;
        mover->holder = (struct open_file){.file = SNAPSHOT_FILE_INIT};
    }
    return 0;
}

static int move_pieces(struct mover *mover, const struct backref *holder)
{
    const struct handle *file = &mover->holder.file.handle;
    CLEANUP(rewrite_free) struct rewrite rest = REWRITE_OF(file);
    TRY(holder_plan_pieces(mover->ctx, mover->usage, holder, file->info.stx_size, mover->plan));
    TRY(divide_pieces(mover, &rest));
    TRY(move_rest(mover, &rest));
    for (size_t i = 0; i < mover->ranges.count; i++)
        TRY(move_range(mover, &mover->ranges.items[i]));
    return become_source(mover, (struct inode_id){holder->subvolume, holder->inode});
}

/* Returns as holder_move_all(). */
static int move_holder(struct mover *mover, const struct backref *holder)
{
    struct gc_ctx *ctx = mover->ctx;
    mover->plan->obstacle = SKIP_QUOTA;
    int result = holder_price_admit(ctx, mover->usage, mover->plan, holder->subvolume);
    if (result > 0)
        result =
            open_file(mover, (struct inode_id){holder->subvolume, holder->inode}, &mover->holder);
    if (result <= 0)
        return result;
    const int error = move_pieces(mover, holder);
    if (error == -EAGAIN)
        file_cache_note_sending(ctx->files, holder->subvolume);
    mover->plan->obstacle = error < 0 ? skip_for_error(error) : SKIP_NONE;
    return is_fatal(error) ? error : error == 0;
}

int holder_move_all(struct gc_ctx *ctx, const struct extent_usage *usage, struct holder_plan *plan)
{
    CLEANUP(mover_free)
    struct mover mover = {ctx,
                          usage,
                          plan,
                          UINT32_MAX,
                          .holder.file = SNAPSHOT_FILE_INIT,
                          .source.file = SNAPSHOT_FILE_INIT};
    int moved = 1;
    for (size_t i = usage->holders.count; i > 0 && moved > 0; i--)
        if (!extent_usage_is_dying(ctx->volume, &usage->holders.items[i - 1]))
            moved = move_holder(&mover, &usage->holders.items[i - 1]);
    return moved;
}
