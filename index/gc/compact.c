#include "index/gc/compact.h"

#include "index/arena/arena.h"
#include "index/dedupe/price.h"
#include "index/dedupe/quota.h"
#include "index/dedupe/rewrite.h"
#include "index/dedupe/transfer.h"
#include "index/gc/backlog.h"
#include "index/gc/compact_quota.h"
#include "index/gc/ctx.h"
#include "lib/state/postponed.h"

struct compaction {
    struct gc_ctx *ctx;
    uint64_t state_subvolume;
    uint64_t circumstances;
    struct extent_users users;
    struct rewrite rewrite; /* a piece for each user, at its position in the disk extent */
};

static void compaction_free(struct compaction *compaction)
{
    free(compaction->users.items);
    rewrite_free(&compaction->rewrite);
}

static int compare_users(const void *left, const void *right)
{
    return compare_u64(&((const struct extent_user *)left)->piece.disk_extent.offset,
                       &((const struct extent_user *)right)->piece.disk_extent.offset);
}

static uint64_t bytes_in_use(const struct extent_users *users)
{
    uint64_t bytes = 0;
    uint64_t reached = 0;
    for (size_t i = 0; i < users->count; i++) {
        const struct extent *piece = &users->items[i].piece;
        const uint64_t end = MAX(piece->disk_extent.offset + piece->length, reached);
        bytes += end - MAX(piece->disk_extent.offset, reached);
        reached = end;
    }
    return bytes;
}

/* Returns 1 and the user's ID if it is an arena or a file of the catalog. */
static int identify(struct compaction *compaction, const struct extent_user *user, uint64_t *id)
{
    struct volume *volume = compaction->ctx->volume;
    for (*id = FIRST_ARENA; is_arena(*id) && user->subvolume == compaction->state_subvolume;
         ++*id) {
        const struct fs_file *arena;
        if (!volume_has_arena(volume, *id))
            continue;
        TRY(volume_arena(volume, *id, &arena));
        if (arena->inode == user->inode)
            return 1;
    }
    struct file_row row;
    const int found = files_find(volume->catalog, user->subvolume, user->inode, &row);
    *id = found > 0 ? row.id : NO_FILE;
    return found;
}

/* Returns 1 if the user's piece may be moved, and adds it to the rewrite. */
static int add_user(struct compaction *compaction, const struct extent_user *user)
{
    struct gc_ctx *ctx = compaction->ctx;
    const struct extent *piece = &user->piece;
    struct handle *file = NULL;
    uint64_t id;
    uint64_t horizon = 0;
    enum skip reason;
    int cause;
    int movable = piece->flags & EXTENT_UNUSABLE ? 0 : identify(compaction, user, &id);
    if (movable > 0)
        movable = handle_borrow(ctx->files, id, &file, &cause);
    if (movable > 0)
        movable = handle_may_change(ctx->files, file, &reason);
    if (movable <= 0)
        return movable;
    TRY(fs_snapshot_horizon(&ctx->volume->paths.fs, file->file.fd, user->subvolume, &horizon));
    /* A snapshot may hold an extent that is older than it, without a backreference of its own. */
    if (piece->generation < horizon && !is_arena(id))
        return 0;
    const uint64_t end = MIN(extent_end(piece), is_arena(id) ? UINT64_MAX : file->info.stx_size);
    TRY(rewrite_add(&compaction->rewrite, id, piece->offset,
                    MAX(end, piece->offset) - piece->offset, piece->disk_extent.offset));
    return 1;
}

/* A dry run punches no holes, so the backreferences still name the slots that it has released. */
static int drop_released(struct compaction *compaction)
{
    struct volume *volume = compaction->ctx->volume;
    struct extent_users *users = &compaction->users;
    size_t kept = 0;
    for (size_t i = 0; i < users->count; i++) {
        const struct extent *piece = &users->items[i].piece;
        uint64_t id = NO_FILE;
        TRY(identify(compaction, &users->items[i], &id));
        bool is_used = !is_arena(id) && piece->length > 0;
        for (uint64_t at = 0, hash; is_arena(id) && at < piece->length;
             at += volume_block_size(volume)) {
            TRY(editor_get(&volume->slots, volume_location(volume, id, piece->offset + at), &hash));
            is_used |= hash != HASH_NONE;
        }
        if (is_used)
            users->items[kept++] = users->items[i];
    }
    users->count = kept;
    return 0;
}

static int keep_users(struct compaction *compaction)
{
    (void)compaction;
    return 0;
}

static int copy_users(struct compaction *compaction, uint64_t bytes, uint64_t payer)
{
    struct gc_ctx *ctx = compaction->ctx;
    struct handle *file;
    int cause;
    if (transfer_has_room(ctx->dedupe, bytes) != 1)
        return -ENOSPC;
    const int opened = handle_borrow(ctx->files, payer, &file, &cause);
    TRY(opened == 0 ? cause : opened);
    TRY(rewrite_open(ctx->dedupe, &compaction->rewrite, file));
    TRY(rewrite_copy(ctx->dedupe, &compaction->rewrite));
    return rewrite_write_out(&compaction->rewrite);
}

static int move_users(struct compaction *compaction, const struct compaction_cost *cost,
                      uint64_t payer)
{
    struct gc_ctx *ctx = compaction->ctx;
    struct stats *stats = &ctx->task->stats;
    int error = copy_users(compaction, cost->used, payer);
    TRY(task_tolerate(ctx->task, "compact an extent", error));
    if (error < 0)
        return postponed_add(ctx->volume->catalog, cost->extent,
                             error == -ENOSPC ? POSTPONED_TO_NEXT_PASS : compaction->circumstances);
    TRY(rewrite_move(ctx->dedupe, &compaction->rewrite, 0, &error));
    stats->bytes_rewritten += compaction->rewrite.disk_size;
    stats->bytes_collected -= (int64_t)compaction->rewrite.disk_size;
    if (error == 0)
        stats->bytes_collected += (int64_t)cost->extent->disk_extent.disk_size;
    return task_tolerate(ctx->task, "compact an extent", error);
}

static int release_users(struct compaction *compaction, const struct compaction_cost *cost)
{
    const struct volume *volume = compaction->ctx->volume;
    (void)cost;
    for (size_t i = 0; i < compaction->rewrite.pieces.count; i++) {
        const struct dedupe_range *piece = &compaction->rewrite.pieces.items[i];
        const uint64_t arena = compaction->rewrite.destinations[i];
        const uint64_t first = volume_location(volume, arena, piece->offset);
        const uint64_t last = volume_location(volume, arena, range_end(piece) - 1);
        TRY(arena_release(compaction->ctx->arena, first, last - first + 1, NULL));
    }
    return 0;
}

const struct gc_operations gc_real = {keep_users, move_users, release_users};

static int count_move(struct compaction *compaction, const struct compaction_cost *cost,
                      uint64_t payer)
{
    struct stats *stats = &compaction->ctx->task->stats;
    (void)payer;
    stats->bytes_rewritten += cost->used;
    stats->bytes_collected += (int64_t)(cost->extent->disk_extent.disk_size - cost->used);
    return 0;
}

static int count_release(struct compaction *compaction, const struct compaction_cost *cost)
{
    struct stats *stats = &compaction->ctx->task->stats;
    const int64_t before = stats->bytes_collected;
    TRY(release_users(compaction, cost)); /* so that the plan shares nothing with these slots */
    stats->bytes_collected = before + (int64_t)cost->extent->disk_extent.disk_size;
    return 0;
}

const struct gc_operations gc_dry_run = {drop_released, count_move, count_release};

/* The copy is written in the subvolume of one of the users, whose qgroups pay for it. */
static int move_if_affordable(struct compaction *compaction, const struct compaction_cost *cost)
{
    struct gc_ctx *ctx = compaction->ctx;
    struct handle *file;
    size_t index;
    uint64_t payer = NO_FILE;
    int cause;
    const int allowed = compaction_admit(ctx, cost, &index);
    TRY(allowed);
    TRY(identify(compaction, &compaction->users.items[index], &payer));
    if (allowed)
        return ctx->operations->move_users(compaction, cost, payer);
    if (quota_note_skip(ctx->quota, payer) && handle_borrow(ctx->files, payer, &file, &cause) > 0 &&
        file->path)
        task_skip(ctx->task, SKIP_QUOTA, file->path, 0);
    return postponed_add(ctx->volume->catalog, cost->extent, compaction->circumstances);
}

/* Until here, the size of a compressed copy was a guess in proportion to its length. */
static int move_if_smaller(struct compaction *compaction, struct compaction_cost cost)
{
    struct gc_ctx *ctx = compaction->ctx;
    const struct extent *piece = &compaction->users.items->piece;
    rewrite_replaces(&compaction->rewrite, piece);
    if (piece->compression == COMPRESSION_NONE)
        return move_if_affordable(compaction, &cost);
    const int error = rewrite_measure(ctx->dedupe, &compaction->rewrite);
    if (error < 0)
        return task_tolerate(ctx->task, "compact an extent", error);
    cost.used = compaction->rewrite.disk_size;
    const int is_mischarged = compaction_is_mischarged(ctx, &cost);
    TRY(is_mischarged);
    const struct extent_change change = {.freed = piece->disk_extent.disk_size,
                                         .rewritten = cost.used};
    return price_allows_sharing(change) || (is_mischarged && cost.used <= change.freed)
               ? move_if_affordable(compaction, &cost)
               : 0;
}

/* Moves or releases all users, unless one of them may not be changed. */
static int move_or_release(struct compaction *compaction, const struct compaction_cost *cost,
                           bool pays)
{
    const struct range_list *pieces = &compaction->rewrite.pieces;
    for (size_t i = 0; i < compaction->users.count; i++) {
        const int movable = add_user(compaction, &compaction->users.items[i]);
        TRY(movable);
        if (!movable)
            return postponed_add(compaction->ctx->volume->catalog, cost->extent,
                                 compaction->circumstances);
    }
    for (size_t i = 0; i < pieces->count; i++)
        if (!is_arena(compaction->rewrite.destinations[i]))
            return pays ? move_if_smaller(compaction, *cost) : 0;
    return compaction->ctx->operations->release_users(compaction, cost);
}

static int compact(struct compaction *compaction, const struct extent *extent)
{
    struct gc_ctx *ctx = compaction->ctx;
    const struct volume_paths *paths = &ctx->volume->paths;
    struct extent_users *users = &compaction->users;
    const int result = fs_extent_users(&paths->fs, volume_home(ctx->volume), extent, users);
    if (result < 0 || users->count == 0)
        return result == -EOPNOTSUPP ? 0 : result;
    TRY(ctx->operations->correct_users(compaction));
    bool only_ours = true;
    for (size_t i = 0; i < users->count; i++)
        only_ours &= users->items[i].subvolume == compaction->state_subvolume;
    qsort(users->items, users->count, sizeof(*users->items), compare_users);
    const struct compaction_cost cost = {
        extent, users, extent_disk_bytes(extent, bytes_in_use(users)), compaction->state_subvolume};
    const int is_mischarged = compaction_is_mischarged(ctx, &cost);
    TRY(is_mischarged);
    const bool pays = price_allows_sharing((struct extent_change){
                          .freed = extent->disk_extent.disk_size, .rewritten = cost.used}) ||
                      (is_mischarged && cost.used <= extent->disk_extent.disk_size);
    if (!pays && !only_ours)
        return 0;
    const int outcome = move_or_release(compaction, &cost, pays);
    rewrite_free(&compaction->rewrite);
    compaction->rewrite = REWRITE_INIT;
    return outcome;
}

int compact_disk_extents(struct gc_ctx *ctx, struct sorter *gc_candidates)
{
    const struct volume_paths *paths = &ctx->volume->paths;
    if (sorter_count(gc_candidates) == 0)
        return 0;
    CLEANUP(compaction_free) struct compaction compaction = {.ctx = ctx, .rewrite = REWRITE_INIT};
    struct fs_space space;
    TRY(fs_space(volume_home(ctx->volume), true, &space)); /* commits the backreferences */
    TRY(fs_subvolume(&paths->fs, volume_home(ctx->volume), &compaction.state_subvolume));
    TRY(gc_circumstances(ctx->volume, ctx->env->scope, &compaction.circumstances));
    task_begin(ctx->task, "Compacting extents", false);
    TRY(sorter_seek(gc_candidates, 0));
    uint64_t last = 0;
    for (uint64_t done = 0; sorter_peek(gc_candidates); done++) {
        const uint64_t *word = sorter_peek(gc_candidates)->word;
        const struct extent extent = {.flags = EXTENT_EXACT,
                                      .disk_extent = {word[0], word[1], word[2], 0}};
        if (word[0] != last) {
            TRY(compact(&compaction, &extent));
            TRY(task_step(ctx->task, done, sorter_count(gc_candidates)));
        }
        last = extent.disk_extent.address;
        TRY(sorter_advance(gc_candidates));
    }
    return 0;
}
