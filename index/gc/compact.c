#include "index/gc/compact.h"

#include "index/arena/arena.h"
#include "index/dedupe/moved.h"
#include "index/dedupe/quota.h"
#include "index/dedupe/transfer.h"
#include "index/gc/compact_order.h"
#include "index/gc/compact_quota.h"
#include "index/gc/ctx.h"
#include "index/gc/held.h"
#include "index/gc/holder_move.h"
#include "lib/fs/btrfs_extent_tree.h"
#include "lib/fs/btrfs_quota.h"

/* Data that has been overwritten in part is likely to be again. In extents of this size, a later
 * trim or a long write leaves little beside it that must be rewritten. */
#define COPY_EXTENT_SIZE MIB

static void clear_rewrites(struct compaction *compaction)
{
    rewrite_free(&compaction->rewrite);
    rewrite_free(&compaction->preallocated);
    compaction->rewrite = compaction->preallocated = REWRITE_INIT;
}

void compaction_free(struct compaction *compaction)
{
    extent_usage_free(&compaction->usage);
    holder_plan_free(&compaction->plan);
    clear_rewrites(compaction);
}

int compaction_circumstances(struct compaction *compaction, bool with_paths, uint64_t *digest)
{
    if (compaction->circumstances == CIRCUMSTANCES_NONE) {
        TRY(quota_circumstances(compaction->ctx->volume, digest));
        compaction->circumstances = disk_extents_digest(*digest / 2);
    }
    *digest = compaction->circumstances;
    if (with_paths)
        *digest = disk_extents_digest(*digest + scope_digest(compaction->ctx->env->scope));
    return 0;
}

static int postpone(struct compaction *compaction, struct disk_extent_row *row)
{
    const enum skip obstacle = compaction->usage.obstacle;
    row->reason = skip_texts[obstacle].code;
    row->holder = 0;
    TRY(compaction_circumstances(compaction,
                                 obstacle == SKIP_OUTSIDE_PATHS || obstacle == SKIP_EXCLUDED,
                                 &row->circumstances));
    return disk_extents_save(compaction->ctx->volume->catalog, row);
}

static struct compaction_cost cost_of(const struct compaction *compaction)
{
    const struct extent_usage *usage = &compaction->usage;
    const uint64_t measured = compaction->rewrite.disk_size;
    return (struct compaction_cost){&usage->extent, &usage->users,
                                    measured ? measured : extent_usage_change(usage, 0).rewritten,
                                    compaction->state_subvolume};
}

static int copy_users(struct compaction *compaction, uint64_t payer)
{
    struct gc_ctx *ctx = compaction->ctx;
    struct handle *file;
    int cause;
    const int opened = handle_borrow(ctx->files, payer, &file, &cause);
    TRY(opened == 0 ? cause : opened);
    if (compaction->preallocated.pieces.count > 0) {
        TRY(rewrite_open(ctx->dedupe, &compaction->preallocated, file));
        TRY(rewrite_preallocate(ctx->dedupe, &compaction->preallocated));
    }
    /* Snapshots that follow would each get a fragment for every extent. */
    const bool is_followed = compaction->usage.holder && ctx->env->settings->shares_snapshots;
    compaction->rewrite.extent_size = is_followed ? 0 : COPY_EXTENT_SIZE;
    TRY(rewrite_open(ctx->dedupe, &compaction->rewrite, file));
    TRY(rewrite_copy(ctx->dedupe, &compaction->rewrite));
    return rewrite_write_out(&compaction->rewrite);
}

static int move_users(struct compaction *compaction, const struct disk_extent_row *row,
                      uint64_t payer, int *error)
{
    struct gc_ctx *ctx = compaction->ctx;
    struct stats *stats = &ctx->task->stats;
    *error = copy_users(compaction, payer);
    if (*error < 0)
        return 0;
    TRY(rewrite_move(ctx->dedupe, &compaction->preallocated, 0, error));
    if (*error < 0) /* the copy of the data is dropped */
        return 0;
    TRY(rewrite_move(ctx->dedupe, &compaction->rewrite, 0, error));
    stats->bytes_rewritten += compaction->rewrite.disk_size;
    stats->bytes_collected += (int64_t)row->dead - (int64_t)(*error < 0 ? row->disk_size : 0);
    return moved_record_rewrite(ctx->files, &compaction->rewrite);
}

static int release_users(struct compaction *compaction, const struct disk_extent_row *row)
{
    const struct volume *volume = compaction->ctx->volume;
    const struct extent_users *users = &compaction->usage.users;
    (void)row;
    for (const struct extent_user *user = users->items; user < users->items + users->count;
         user++) {
        const uint64_t first = volume_location(volume, user->file, user->piece.offset);
        const uint64_t last = volume_location(volume, user->file, extent_end(&user->piece) - 1);
        TRY(arena_release(compaction->ctx->arena, first, last - first + 1));
    }
    return 0;
}

static int keep_usage(struct compaction *compaction, const struct disk_extent_row *row)
{
    (void)compaction, (void)row;
    return 1;
}

static int move_holders(struct compaction *compaction, const struct disk_extent_row *row)
{
    const int moved = holder_move_all(compaction->ctx, &compaction->usage, &compaction->plan);
    TRY(moved > 0 ? release_users(compaction, row) : moved);
    return moved;
}

const struct gc_operations gc_real = {true, keep_usage, move_users, release_users, move_holders};

/* See compact_order_pieces(). Qgroups are charged for what is joined, which is not priced. */
static int order_pieces(struct compaction *compaction)
{
    struct gc_ctx *ctx = compaction->ctx;
    const int mode = quota_mode(ctx->quota);
    TRY(mode);
    const bool joins =
        mode == QUOTA_OFF && transfer_has_room(ctx->dedupe, 2 * compaction->usage.used) == 1;
    return compact_order_pieces(ctx, &compaction->usage, joins, &compaction->rewrite,
                                &compaction->preallocated);
}

/* btrfs does not compress a write of one block. So joining such writes to a compressed extent frees
 * more than its dead space, and is part of its price. */
static int find_joined(struct compaction *compaction)
{
    struct extent_usage *usage = &compaction->usage;
    if (!extent_usage_is_compressed(usage) || usage->obstacle != SKIP_NONE || !usage->has_files ||
        usage->users.count < 2 || usage->used == usage->extent.disk_extent.size)
        return 0;
    const int ordered = order_pieces(compaction);
    usage->obstacle = SKIP_NONE; /* move() meets it again */
    clear_rewrites(compaction);
    return MIN(ordered, 0);
}

/* Returns 1 and fills in the row if compacting its disk extent would gain anything. */
static int price_usage(struct compaction *compaction, struct disk_extent_row *row)
{
    struct gc_ctx *ctx = compaction->ctx;
    struct volume *volume = ctx->volume;
    struct extent_usage *usage = &compaction->usage;
    if (compaction->state_subvolume == 0)
        TRY(fs_subvolume(&volume->paths.fs, volume_home(volume), &compaction->state_subvolume));
    const struct compaction_cost cost = cost_of(compaction);
    const int is_mischarged =
        cost.used <= row->disk_size ? compaction_is_mischarged(ctx, &cost) : 0;
    TRY(is_mischarged);
    TRY(find_joined(compaction));
    const struct price price = price_of(extent_usage_change(usage, 0));
    const bool is_due = is_mischarged || price.class >= (row->shared ? PRICE_FAIR : PRICE_LOW);
    row->dead = (uint64_t)MAX(price.gain, 0);
    row->pinned = 0;
    if (usage->has_arenas && (usage->holder || usage->obstacle != SKIP_NONE))
        held_note_pinned(row);
    row->rank = price.yield + (is_due ? RANK_DUE : 0);
    return is_due || price.class != PRICE_NO_GAIN;
}

/* Finds the users, and returns as price_usage(). */
static int assess(struct compaction *compaction, struct disk_extent_row *row)
{
    struct gc_ctx *ctx = compaction->ctx;
    struct extent_usage *usage = &compaction->usage;
    struct extent_item item;
    usage->is_unlisted = false;
    int found = btrfs_extent_item(ctx->volume->paths.top, row->address, &item);
    if (found > 0)
        found = extent_usage_find(ctx->env, row->address, row->disk_size, usage);
    if (found > 0)
        found = usage->has_files || usage->has_arenas || usage->holder
                    ? ctx->operations->correct(compaction, row)
                    : 0;
    if (found <= 0)
        return task_tolerate(ctx->task, "find the users of an extent", found);
    if (row->generation && row->generation != item.generation) /* the address has been reused */
        row->shared = row->spent = row->leaver = row->pinned = 0;
    row->generation = item.generation;
    row->references = item.references;
    row->reason = REASON_NOT_WORTH_REWRITING;
    row->circumstances = CIRCUMSTANCES_NONE;
    held_note_holder(compaction, row);
    if (usage->holder && !usage->has_files)
        return row->holder ? held_assess_unused(compaction, row) : 0;
    return price_usage(compaction, row);
}

/* Deletes the row, unless its references are too many to list until snapshots have gone. */
static int retire(struct compaction *compaction, struct disk_extent_row *row)
{
    const struct volume *volume = compaction->ctx->volume;
    if (!compaction->usage.is_unlisted || !disk_extent_is_left(row) ||
        !volume->paths.fs.has_snapshots)
        return disk_extents_delete(volume->catalog, row->address);
    row->rank = RANK_DUE;
    row->circumstances = CIRCUMSTANCES_ANY_DELETION;
    return disk_extents_save(volume->catalog, row);
}

int compaction_examine(struct compaction *compaction, struct disk_extent_row *row)
{
    const struct volume *volume = compaction->ctx->volume;
    struct catalog *catalog = volume->catalog;
    struct extent_item item;
    int is_left = row->leaver ? btrfs_extent_item(volume->paths.top, row->address, &item) : 0;
    if (is_left > 0)
        TRY(is_left = held_assess_left(compaction, &item, row));
    if (is_left > 0) {
        TRY(disk_extents_save(catalog, row));
        return 1;
    }
    const int gains = assess(compaction, row);
    if (gains <= 0)
        return gains < 0 ? gains : retire(compaction, row);
    TRY(compaction->usage.obstacle != SKIP_NONE ? postpone(compaction, row)
                                                : disk_extents_save(catalog, row));
    return 1;
}

/* The copy is written in the subvolume of one of the users, whose qgroups pay for it. Returns 1 and
 * that user's file if they allow it. */
static int find_payer(struct compaction *compaction, uint64_t *payer)
{
    struct gc_ctx *ctx = compaction->ctx;
    const struct compaction_cost cost = cost_of(compaction);
    struct handle *file;
    size_t index;
    int cause;
    const int allowed = compaction_admit(ctx, &cost, &index);
    TRY(allowed);
    *payer = compaction->usage.users.items[index].file;
    if (!allowed)
        compaction->usage.obstacle = SKIP_QUOTA;
    if (!allowed && quota_note_skip(ctx->quota, *payer) &&
        handle_borrow(ctx->files, *payer, &file, &cause) > 0 && file->path)
        task_skip(ctx->task, SKIP_QUOTA, file->path, 0);
    return allowed;
}

/* Until here, the size of a compressed copy was a guess in proportion to its length. Returns 1 if
 * it is as small as it needs to be. */
static int measure_compressed(struct compaction *compaction, struct disk_extent_row *row)
{
    struct rewrite *rewrite = &compaction->rewrite;
    rewrite_replaces(rewrite, &compaction->usage.extent);
    rewrite->replaced_size += compaction->usage.joined_disk_size;
    const int error = rewrite_measure(compaction->ctx->dedupe, rewrite);
    if (error < 0 || rewrite->disk_size + (row->dead > 0) > rewrite->replaced_size) {
        compaction->usage.obstacle = error < 0 ? skip_for_error(error) : SKIP_NOT_WORTH_REWRITING;
        return task_tolerate(compaction->ctx->task, "compact an extent", error);
    }
    row->dead = rewrite->replaced_size - rewrite->disk_size;
    return 1;
}

/* Returns 1 if all users have moved, or 0 and sets the obstacle. */
static int move(struct compaction *compaction, struct disk_extent_row *row)
{
    struct gc_ctx *ctx = compaction->ctx;
    uint64_t payer;
    int error;
    int allowed = order_pieces(compaction);
    if (allowed > 0 && extent_usage_is_compressed(&compaction->usage))
        allowed = measure_compressed(compaction, row);
    if (allowed > 0)
        allowed = find_payer(compaction, &payer);
    if (allowed <= 0)
        return allowed;
    TRY(ctx->operations->move_users(compaction, row, payer, &error));
    TRY(error == -ENOSPC ? error : task_tolerate(ctx->task, "compact an extent", error));
    compaction->usage.obstacle = error < 0 ? skip_for_error(error) : SKIP_NONE;
    return error == 0;
}

/* Returns 1 if the cataloged users have moved. Otherwise the row has been dealt with. */
static int move_or_postpone(struct compaction *compaction, struct disk_extent_row *row)
{
    const int moved = move(compaction, row);
    clear_rewrites(compaction);
    if (moved != 0 || compaction->usage.obstacle == SKIP_BUSY) /* the next pass tries again */
        return moved;
    return postpone(compaction, row);
}

static int run_held(struct compaction *compaction, struct disk_extent_row *row)
{
    struct extent_usage *usage = &compaction->usage;
    if (!usage->has_files)
        return held_follow(compaction, row);
    const int verdict = held_admit(compaction, row);
    const int moved = verdict > HELD_WAITS ? move_or_postpone(compaction, row) : verdict;
    if (moved <= 0)
        return moved;
    TRY(held_note_spent(compaction, row, disk_extent_live_size(row)));
    if (verdict != HELD_FOLLOWS)
        return 0;
    const int found =
        compaction->ctx->operations->frees
            ? extent_usage_find(compaction->ctx->env, row->address, row->disk_size, usage)
            : 1;
    if (found <= 0 || !usage->holder || usage->obstacle != SKIP_NONE ||
        (usage->has_files && compaction->ctx->operations->frees))
        return task_tolerate(compaction->ctx->task, "find the users of an extent", found);
    usage->has_files = false;
    return held_follow(compaction, row);
}

int compaction_run(struct compaction *compaction, struct disk_extent_row row)
{
    struct gc_ctx *ctx = compaction->ctx;
    const uint64_t rank = row.rank;
    const int is_over_budget = held_is_over_budget(compaction, &row);
    if (is_over_budget != 0)
        return MIN(is_over_budget, 0);
    const int gains = assess(compaction, &row);
    TRY(gains);
    if (gains && compaction->usage.obstacle != SKIP_NONE)
        return postpone(compaction, &row);
    if (gains && row.rank < rank) /* the address has been reused, or the users have changed */
        return disk_extents_save(ctx->volume->catalog, &row);
    if (gains && row.holder)
        return run_held(compaction, &row);
    if (gains && !compaction->usage.has_files) {
        TRY(ctx->operations->release_users(compaction, &row));
    } else if (gains) {
        const int moved = move_or_postpone(compaction, &row);
        if (moved <= 0)
            return moved;
    }
    return retire(compaction, &row);
}
