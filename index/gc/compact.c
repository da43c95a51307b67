#include "index/gc/compact.h"

#include "index/arena/arena.h"
#include "index/dedupe/moved.h"
#include "index/dedupe/quota.h"
#include "index/dedupe/transfer.h"
#include "index/gc/compact_order.h"
#include "index/gc/compact_quota.h"
#include "index/gc/ctx.h"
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
    clear_rewrites(compaction);
}

int compaction_circumstances(struct compaction *compaction, bool with_paths, uint64_t *digest)
{
    const struct volume_paths *paths = &compaction->ctx->volume->paths;
    if (compaction->circumstances == CIRCUMSTANCES_NONE) {
        TRY(fs_digest_snapshots(&paths->fs, paths->top, digest));
        compaction->circumstances = circumstances_of(*digest / 2);
    }
    *digest = compaction->circumstances;
    if (with_paths)
        *digest = circumstances_of(*digest + scope_digest(compaction->ctx->env->scope));
    return 0;
}

static int postpone(struct compaction *compaction, struct disk_extent_row *row)
{
    const enum skip obstacle = compaction->usage.obstacle;
    row->reason = skip_texts[obstacle].code;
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
    compaction->rewrite.extent_size = COPY_EXTENT_SIZE;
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

const struct gc_operations gc_real = {true, keep_usage, move_users, release_users};

/* Appends the user's runs of slots that are in use, or the whole user if it is a file. */
static int add_unreleased(struct volume *volume, struct extent_user user, struct extent_users *kept)
{
    const uint64_t size = is_arena(user.file) ? volume_block_size(volume) : user.piece.length;
    const uint64_t end = extent_end(&user.piece);
    bool continues = false;
    for (user.piece.length = size; user.piece.offset < end;
         user.piece.offset += size, user.piece.disk_extent.offset += size) {
        uint64_t hash = HASH_ZERO;
        if (is_arena(user.file))
            TRY(editor_get(&volume->slots, volume_location(volume, user.file, user.piece.offset),
                           &hash));
        TRY(array_reserve(&kept->items, &kept->capacity, kept->count + 1, sizeof(user)));
        if (hash != HASH_NONE && continues)
            kept->items[kept->count - 1].piece.length += size;
        else if (hash != HASH_NONE)
            kept->items[kept->count++] = user;
        continues = hash != HASH_NONE;
    }
    return 0;
}

/* A dry run changes no extent, so the backreferences still name what it has released or shared. */
static int simulate_usage(struct compaction *compaction, const struct disk_extent_row *row)
{
    struct extent_usage *usage = &compaction->usage;
    if (row->shared >= usage->extent.disk_extent.size)
        return 0;
    AUTO_FREE struct extent_user *found = TAKE(usage->users.items);
    const size_t count = usage->users.count;
    usage->users = (struct extent_users){0};
    TRY(array_reserve(&usage->users.items, &usage->users.capacity, count, sizeof(*found)));
    for (size_t i = 0; i < count; i++)
        TRY(add_unreleased(compaction->ctx->volume, found[i], &usage->users));
    extent_usage_sum(usage);
    usage->has_files |= usage->has_arenas; /* the plan would share files with the slots that stay */
    usage->used -= MIN(row->shared, usage->used);
    return 1;
}

static int count_release(struct compaction *compaction, const struct disk_extent_row *row)
{
    compaction->ctx->task->stats.bytes_collected += (int64_t)row->dead;
    return 0;
}

static int count_move(struct compaction *compaction, const struct disk_extent_row *row,
                      uint64_t payer, int *error)
{
    (void)payer;
    *error = 0;
    uint64_t bytes = MAX(compaction->rewrite.disk_size, disk_extent_live_size(row));
    for (size_t i = 0; i < compaction->preallocated.pieces.count; i++)
        bytes -= MIN(align_up(compaction->preallocated.pieces.items[i].length,
                              compaction->ctx->volume->paths.fs.unit),
                     bytes);
    compaction->ctx->task->stats.bytes_rewritten += bytes;
    return count_release(compaction, row);
}

const struct gc_operations gc_dry_run = {false, simulate_usage, count_move, count_release};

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
static int assess(struct compaction *compaction, struct disk_extent_row *row)
{
    struct gc_ctx *ctx = compaction->ctx;
    struct volume *volume = ctx->volume;
    struct extent_usage *usage = &compaction->usage;
    struct extent_item item;
    int found = btrfs_extent_item(volume->paths.top, row->address, &item);
    if (found > 0)
        found = extent_usage_find(volume, row->address, row->disk_size, usage);
    if (found > 0)
        found =
            usage->has_files || usage->has_arenas ? ctx->operations->correct(compaction, row) : 0;
    if (found <= 0)
        return task_tolerate(ctx->task, "find the users of an extent", found);
    if (compaction->state_subvolume == 0)
        TRY(fs_subvolume(&volume->paths.fs, volume_home(volume), &compaction->state_subvolume));
    const struct compaction_cost cost = cost_of(compaction);
    const int is_mischarged =
        cost.used <= row->disk_size ? compaction_is_mischarged(ctx, &cost) : 0;
    TRY(is_mischarged);
    TRY(find_joined(compaction));
    const struct price price = price_of(extent_usage_change(usage, 0));
    const bool is_due = is_mischarged || price.class >= (row->shared ? PRICE_FAIR : PRICE_LOW);
    row->generation = item.generation;
    row->references = item.references;
    row->dead = (uint64_t)MAX(price.gain, 0);
    row->rank = price.yield + (is_due ? RANK_DUE : 0);
    row->reason = REASON_NOT_WORTH_REWRITING;
    row->circumstances = CIRCUMSTANCES_NONE;
    return is_due || price.class != PRICE_NO_GAIN;
}

int compaction_examine(struct compaction *compaction, struct disk_extent_row *row)
{
    struct catalog *catalog = compaction->ctx->volume->catalog;
    const int gains = assess(compaction, row);
    if (gains <= 0)
        return gains < 0 ? gains : disk_extents_delete(catalog, row->address);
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

int compaction_run(struct compaction *compaction, struct disk_extent_row row)
{
    struct gc_ctx *ctx = compaction->ctx;
    const uint64_t rank = row.rank;
    const int gains = assess(compaction, &row);
    TRY(gains);
    if (gains && compaction->usage.obstacle != SKIP_NONE)
        return postpone(compaction, &row);
    if (gains && row.rank < rank) /* the address has been reused, or the users have changed */
        return disk_extents_save(ctx->volume->catalog, &row);
    if (gains && !compaction->usage.has_files) {
        TRY(ctx->operations->release_users(compaction, &row));
    } else if (gains) {
        const int moved = move(compaction, &row);
        clear_rewrites(compaction);
        if (moved < 0 || compaction->usage.obstacle == SKIP_BUSY) /* the next pass tries again */
            return MIN(moved, 0);
        if (!moved)
            return postpone(compaction, &row);
    }
    return disk_extents_delete(ctx->volume->catalog, row.address);
}
