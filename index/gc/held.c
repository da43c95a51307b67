#include "index/gc/held.h"

#include "index/dedupe/transfer.h"
#include "index/gc/ctx.h"

#define BUDGET_DIVISOR 10

static bool shares(const struct compaction *compaction)
{
    return compaction->ctx->env->settings->shares_snapshots;
}

/* Their rank puts them after all other rows that are due. Otherwise a snapshot would often move to
 * an extent that is itself about to be compacted. */
static void describe_unused(struct disk_extent_row *row)
{
    row->dead = row->disk_size;
    row->rank = RANK_DUE;
}

/* A pass that was killed, or another program, leaves no row. */
int held_assess_unused(struct compaction *compaction, struct disk_extent_row *row)
{
    if (!disk_extent_is_left(row)) {
        const int has_twin = holder_plan_has_twin(compaction->ctx, &compaction->usage);
        if (has_twin <= 0)
            return task_tolerate(compaction->ctx->task, "examine a snapshot", has_twin);
        row->shared = 1;
    }
    describe_unused(row);
    return 1;
}

int held_assess_left(struct compaction *compaction, const struct extent_item *item,
                     struct disk_extent_row *row)
{
    const struct volume *volume = compaction->ctx->volume;
    struct file_row leaver;
    const int has_leaver = item->inode == 0 && row->leaver >= FIRST_FILE &&
                                   compaction->ctx->operations->frees &&
                                   (row->generation == 0 || row->generation == item->generation)
                               ? files_get(volume->catalog, row->leaver, &leaver)
                               : 0;
    const struct snapshot *own =
        has_leaver > 0 ? snapshots_find(&volume->snapshots, leaver.subvolume) : NULL;
    if (!own || !own->latest || row->shared < row->disk_size)
        return MIN(has_leaver, 0);
    const struct extent first = {.offset = row->leaver_base, .disk_extent.address = row->address};
    const int holds = btrfs_tree_has_piece(volume->paths.top, own->latest, leaver.inode, &first);
    if (holds <= 0)
        return task_tolerate(compaction->ctx->task, "examine a snapshot", holds);
    describe_unused(row);
    row->generation = item->generation;
    row->references = item->references;
    row->holder = own->latest;
    row->reason = REASON_SNAPSHOT;
    row->circumstances = shares(compaction) ? CIRCUMSTANCES_NONE : CIRCUMSTANCES_KEPT;
    return 1;
}

void held_note_holder(const struct compaction *compaction, struct disk_extent_row *row)
{
    const struct extent_usage *usage = &compaction->usage;
    row->holder = usage->obstacle == SKIP_NONE ? usage->holder : 0;
    if (!row->holder)
        return;
    row->reason = REASON_SNAPSHOT;
    if (!shares(compaction) && !(usage->has_files && usage->holders_expire))
        row->circumstances = CIRCUMSTANCES_KEPT;
}

static int store_waiting(struct compaction *compaction, struct disk_extent_row *row,
                         uint64_t circumstances)
{
    row->circumstances = circumstances;
    return disk_extents_save(compaction->ctx->volume->catalog, row);
}

/* statvfs(2) counts a copy only once it is written out, so the budget is worked out once. */
static int fits_budget(struct compaction *compaction, uint64_t bytes)
{
    const struct volume *volume = compaction->ctx->volume;
    struct fs_space space;
    if (!compaction->knows_budget) {
        TRY(disk_extents_sum_spent(volume->catalog, &compaction->spent));
        TRY(fs_space(volume->paths.top, false, &space));
        compaction->budget = (space.available + compaction->spent) / BUDGET_DIVISOR;
        compaction->knows_budget = true;
    }
    return compaction->spent + bytes <= compaction->budget;
}

int held_is_over_budget(struct compaction *compaction, struct disk_extent_row *row)
{
    const int fits = row->holder && !shares(compaction) && row->rank != RANK_DUE
                         ? fits_budget(compaction, disk_extent_live_size(row))
                         : 1;
    TRY(fits == 0 ? store_waiting(compaction, row, CIRCUMSTANCES_OVER_BUDGET) : fits);
    return !fits;
}

/* A send ends by itself, so the row stays due for the next pass. */
static int store_refused(struct compaction *compaction, struct disk_extent_row *row)
{
    const enum skip obstacle = compaction->plan.obstacle;
    struct task *task = compaction->ctx->task;
    const bool is_brief = obstacle == SKIP_BUSY || obstacle == SKIP_NO_SPACE;
    if (!shares(compaction))
        return store_waiting(compaction, row, CIRCUMSTANCES_KEPT);
    task->stats.skipped[obstacle] += is_brief && task->stats.skipped[obstacle] == 0;
    row->reason = skip_texts[obstacle].code;
    return store_waiting(compaction, row, is_brief ? CIRCUMSTANCES_NONE : CIRCUMSTANCES_HELD);
}

int held_admit(struct compaction *compaction, struct disk_extent_row *row)
{
    struct gc_ctx *ctx = compaction->ctx;
    const struct extent_usage *usage = &compaction->usage;
    const int pays = shares(compaction) ? holder_plan_make(ctx, usage, row, &compaction->plan) : 0;
    TRY(pays);
    if (!pays && !usage->holders_expire)
        return store_refused(compaction, row);
    const int fits = fits_budget(compaction, disk_extent_live_size(row));
    TRY(fits);
    if (!pays && !fits)
        return store_waiting(compaction, row, CIRCUMSTANCES_OVER_BUDGET);
    /* Rows are visited by falling rank, so only one that was due comes up again in this pass. */
    const bool follows = pays && (!fits || row->rank <= RANK_DUE || !ctx->operations->frees);
    return follows ? HELD_FOLLOWS : HELD_SPENDS;
}

int held_note_spent(struct compaction *compaction, struct disk_extent_row *row, uint64_t bytes)
{
    const struct extent_usage *usage = &compaction->usage;
    for (size_t i = 0; i < usage->users.count && row->leaver == NO_FILE; i++) {
        const struct extent_user *user = &usage->users.items[i];
        row->leaver = is_arena(user->file) ? NO_FILE : user->file;
        row->leaver_base = user->piece.offset - user->piece.disk_extent.offset;
    }
    compaction->ctx->task->stats.bytes_collected -= (int64_t)row->disk_size;
    compaction->spent += MAX(bytes, 1);
    row->spent += MAX(bytes, 1);
    describe_unused(row);
    return store_waiting(compaction, row,
                         shares(compaction) ? CIRCUMSTANCES_NONE : CIRCUMSTANCES_KEPT);
}

int held_follow(struct compaction *compaction, struct disk_extent_row *row)
{
    struct gc_ctx *ctx = compaction->ctx;
    struct holder_plan *plan = &compaction->plan;
    int moved = shares(compaction) ? holder_plan_make(ctx, &compaction->usage, row, plan) : 0;
    if (moved > 0 && transfer_has_room(ctx->dedupe, plan->rest) != 1) {
        plan->obstacle = SKIP_NO_SPACE;
        moved = 0;
    }
    if (moved > 0)
        moved = ctx->operations->move_holders(compaction, row);
    if (moved <= 0)
        return moved < 0 ? moved : store_refused(compaction, row);
    ctx->task->stats.bytes_collected += (int64_t)row->disk_size - (int64_t)plan->metadata;
    compaction->spent -= MIN(row->spent, compaction->spent);
    return disk_extents_delete(ctx->volume->catalog, row->address);
}
