#include "index/gc/reclaim.h"

#include "index/dedupe/transfer.h"
#include "index/gc/compact.h"
#include "index/gc/ctx.h"
#include "index/gc/survey.h"
#include "lib/fs/btrfs_usage.h"
#include "lib/state/survey_queue.h"

/* The part of max-waste that a pass leaves in use. The rest is for the writes until the next pass,
 * and for duplicates that are not worth a rewrite. */
#define AIMED_PART 0.75

/* The part of it that is left to dead space, however much metadata there is. */
#define DEAD_PART_MIN 0.125

/* A pass that must reclaim goes this fraction below what is tolerated. That depends on the size of
 * the metadata, which the rewrites change, so the next pass could otherwise find an excess again.
 */
#define HYSTERESIS_DIVISOR 8

/* The metadata that a file needs without fragments, inline data included. */
#define METADATA_PER_FILE (2 * KIB)

/* Waste is dead space, and the metadata of the fragments that overwrites leave. Nothing tells
 * either the distinct data of the served files or their metadata. The data is at most their sizes
 * and at most that of the filesystem, and metadata is taken to be in the same proportion to it. */
static int find_tolerated(struct gc_ctx *ctx, uint64_t dead, uint64_t *tolerated)
{
    const struct stats *stats = &ctx->task->stats;
    struct btrfs_usage usage;
    uint64_t files = 0;
    uint64_t sizes = 0;
    TRY(btrfs_usage_read(ctx->volume->paths.top, &usage));
    TRY(survey_sum_files(ctx->volume->catalog, &files, &sizes));
    const int64_t unfreed =
        ctx->operations->frees ? 0 : stats->bytes_saved + stats->bytes_collected;
    const double live = (double)MAX((int64_t)usage.data - (int64_t)dead - unfreed, 1);
    const double fragments = (double)usage.metadata - (double)(files * METADATA_PER_FILE);
    const double limit = (double)ctx->env->settings->max_waste_ppm / PPM;
    const double part = MAX(limit * AIMED_PART - MAX(fragments, 0) / live, limit * DEAD_PART_MIN);
    *tolerated = (uint64_t)(MIN((double)sizes, live) * part);
    return 0;
}

static int find_excess(struct gc_ctx *ctx, uint64_t *excess)
{
    uint64_t dead = 0;
    uint64_t tolerated = 0;
    TRY(disk_extents_sum_dead(ctx->volume->catalog, &dead));
    if (dead > 0)
        TRY(find_tolerated(ctx, dead, &tolerated));
    *excess = dead > tolerated ? dead - tolerated + tolerated / HYSTERESIS_DIVISOR : 0;
    return 0;
}

int reclaim_plan(struct gc_ctx *ctx, bool enforces_limit, uint64_t *excess)
{
    struct disk_extent_row best = DISK_EXTENTS_START;
    *excess = 0;
    if (!ctx->volume->paths.fs.can_search_tree || ctx->env->policy.leaves_arena)
        return 0;
    if (enforces_limit)
        TRY(find_excess(ctx, excess));
    if (*excess > 0) {
        TRY(survey_drop_freed(ctx));
        TRY(find_excess(ctx, excess));
    }
    const int found = disk_extents_next_by_rank(ctx->volume->catalog, &best);
    return found <= 0 ? found : *excess > 0 || best.rank >= RANK_DUE;
}

/* Returns 1 if an extent had to be left for lack of room, and others have made room since. */
static int compact_by_rank(struct compaction *compaction, uint64_t *excess)
{
    struct gc_ctx *ctx = compaction->ctx;
    const struct stats *stats = &ctx->task->stats;
    struct disk_extent_row row = DISK_EXTENTS_START;
    int64_t collected_when_full = INT64_MAX;
    int more;
    while ((more = disk_extents_next_by_rank(ctx->volume->catalog, &row)) > 0 &&
           (row.rank >= RANK_DUE || *excess > 0)) {
        const int result = transfer_has_room(ctx->dedupe, disk_extent_live_size(&row)) == 1
                               ? compaction_run(compaction, row)
                               : -ENOSPC;
        if (result == -ENOSPC)
            collected_when_full = MIN(collected_when_full, stats->bytes_collected);
        else
            *excess -= MIN(row.dead, *excess);
        TRY(result == -ENOSPC ? 0 : result);
        TRY(task_step(ctx->task, (uint64_t)MAX(stats->bytes_collected, 0), 0));
    }
    return more < 0 ? more : stats->bytes_collected > collected_when_full;
}

int reclaim_run(struct gc_ctx *ctx, uint64_t excess)
{
    CLEANUP(compaction_free) struct compaction compaction = COMPACTION_INIT(ctx);
    task_begin(ctx->task, "Compacting extents", true);
    int again;
    while ((again = compact_by_rank(&compaction, &excess)) > 0)
        continue;
    return again;
}

int reclaim_from_snapshots(struct gc_ctx *ctx)
{
    CLEANUP(compaction_free) struct compaction compaction = COMPACTION_INIT(ctx);
    struct disk_extent_row row = {.rank = RANK_DUE, .address = INT64_MAX};
    int more;
    if (!ctx->env->settings->shares_snapshots || !ctx->volume->paths.fs.has_snapshots)
        return 0;
    TRY(survey_examine_noted(ctx));
    while ((more = disk_extents_next_by_rank(ctx->volume->catalog, &row)) > 0 &&
           row.rank == RANK_DUE) {
        const int result = row.holder ? compaction_run(&compaction, row) : 0;
        TRY(result == -ENOSPC ? 0 : result);
        TRY(task_step(ctx->task, (uint64_t)MAX(ctx->task->stats.bytes_collected, 0), 0));
    }
    return MIN(more, 0);
}
