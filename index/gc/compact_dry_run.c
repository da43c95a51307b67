/* The operations of compaction that only count, for dedupctl estimate. */
#include "index/gc/compact.h"
#include "index/gc/ctx.h"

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
    if (row->shared >= (usage->holder ? SHARED_COUNTED : usage->extent.disk_extent.size))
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
    usage->has_files &= usage->used > 0 || !usage->holder;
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

static int count_holders(struct compaction *compaction, const struct disk_extent_row *row)
{
    struct stats *stats = &compaction->ctx->task->stats;
    (void)row;
    stats->bytes_rewritten += compaction->plan.rest;
    stats->bytes_collected -= (int64_t)compaction->plan.rest;
    return 1;
}

const struct gc_operations gc_dry_run = {false, simulate_usage, count_move, count_release,
                                         count_holders};
