#include "index/gc/held.h"

#include "index/dedupe/transfer.h"
#include "index/gc/ctx.h"
#include "lib/base/log.h"
#include "lib/base/text.h"
#include "lib/fs/tree.h"

/* A twelfth, since the tenth must also cover the metadata that sharing under snapshots adds. */
#define BUDGET_DIVISOR 12

/* See fits_budget(). */
#define URGENT_PINNED_RATIO 3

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

/* Sharing can cost space too: a few shared blocks keep the extent of an overwritten file allocated.
 * If half of it is dead, that file has most likely left all of it. */
void held_note_pinned(struct disk_extent_row *row)
{
    const uint64_t overwritten = row->dead - MIN(row->shared, row->dead);
    row->pinned = 2 * overwritten >= row->disk_size ? row->disk_size : overwritten;
}

/* Pinned space counts as far as it exceeds what sharing has freed. That is at least the data in the
 * arenas, less the duplicates that snapshots still hold. */
static int find_pinned(struct volume *volume, uint64_t *bytes)
{
    uint64_t slots = 0, unfreed = 0;
    TRY(disk_extents_sum_pinned(volume->catalog, bytes, &unfreed));
    for (uint64_t id = FIRST_ARENA; is_arena(id) && *bytes > 0; id++) {
        const struct fs_file *arena;
        struct statx info;
        if (!volume_has_arena(volume, id))
            continue;
        TRY(volume_arena(volume, id, &arena));
        TRY(tree_stat(arena->fd, "", &info));
        slots += info.stx_blocks * 512;
    }
    *bytes -= MIN(slots - MIN(unfreed, slots), *bytes);
    return 0;
}

/* statvfs(2) counts a copy only once it is written out, so the budget is worked out once. Under
 * rotation, only rewriting ever releases a pinned extent. So one that is mostly dead goes first. */
static int fits_budget(struct compaction *compaction, const struct disk_extent_row *row)
{
    struct volume *volume = compaction->ctx->volume;
    const uint64_t bytes = disk_extent_live_size(row);
    struct fs_space space;
    if (!compaction->knows_budget) {
        TRY(disk_extents_sum_spent(volume->catalog, &compaction->spent));
        TRY(find_pinned(volume, &compaction->pinned));
        TRY(fs_space(volume->paths.top, false, &space));
        compaction->budget = (space.available + compaction->spent) / BUDGET_DIVISOR;
        compaction->knows_budget = true;
        log_debug("under snapshots, %s may be spent; %s is, and %s is pinned",
                  format_size((int64_t)compaction->budget).text,
                  format_size((int64_t)compaction->spent).text,
                  format_size((int64_t)compaction->pinned).text);
    }
    const uint64_t pinned =
        row->pinned && row->dead >= URGENT_PINNED_RATIO * bytes ? 0 : compaction->pinned;
    return compaction->spent + pinned + bytes <= compaction->budget;
}

int held_is_over_budget(struct compaction *compaction, struct disk_extent_row *row)
{
    const int fits = row->holder && !shares(compaction) && row->rank != RANK_DUE
                         ? fits_budget(compaction, row)
                         : 1;
    TRY(fits == 0 ? store_waiting(compaction, row, CIRCUMSTANCES_ANY_DELETION) : fits);
    return !fits;
}

/* A send ends by itself, and space may return, so the row stays due for the next pass. */
static bool is_brief(enum skip obstacle)
{
    return obstacle == SKIP_BUSY || obstacle == SKIP_NO_SPACE;
}

static int store_refused(struct compaction *compaction, struct disk_extent_row *row)
{
    const enum skip obstacle = compaction->plan.obstacle;
    uint64_t *skipped = compaction->ctx->task->stats.skipped;
    uint64_t circumstances = CIRCUMSTANCES_HELD;
    if (!shares(compaction))
        return store_waiting(compaction, row, CIRCUMSTANCES_KEPT);
    if (is_brief(obstacle)) {
        skipped[obstacle] = MAX(skipped[obstacle], 1);
        circumstances = CIRCUMSTANCES_NONE;
    } else if (obstacle == SKIP_QUOTA || obstacle == SKIP_OUTSIDE_PATHS) {
        TRY(compaction_circumstances(compaction, obstacle != SKIP_QUOTA, &circumstances));
    } else if (obstacle != SKIP_NOT_WORTH_REWRITING) { /* it may lie with one holder alone */
        circumstances = CIRCUMSTANCES_ANY_DELETION;
    }
    row->reason = skip_texts[obstacle].code;
    return store_waiting(compaction, row, circumstances);
}

int held_admit(struct compaction *compaction, struct disk_extent_row *row)
{
    struct gc_ctx *ctx = compaction->ctx;
    const struct extent_usage *usage = &compaction->usage;
    const int pays = shares(compaction) ? holder_plan_make(ctx, usage, row, &compaction->plan) : 0;
    TRY(pays);
    if (!pays &&
        (!usage->holders_expire || (shares(compaction) && is_brief(compaction->plan.obstacle))))
        return store_refused(compaction, row);
    const int fits = fits_budget(compaction, row);
    TRY(fits);
    if (!pays && !fits)
        return store_waiting(compaction, row, CIRCUMSTANCES_ANY_DELETION);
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
