#include "index/gc/compact_quota.h"

#include "index/dedupe/quota.h"
#include "index/gc/ctx.h"
#include "lib/fs/btrfs_backrefs.h"
#include "lib/fs/btrfs_quota.h"

static uint64_t held_by(const struct compaction_cost *cost, uint64_t subvolume)
{
    uint64_t bytes = 0;
    for (size_t i = 0; i < cost->users->count; i++)
        if (cost->users->items[i].subvolume == subvolume)
            bytes += cost->users->items[i].piece.length;
    return bytes;
}

static int owner_of(struct gc_ctx *ctx, const struct compaction_cost *cost, uint64_t *owner)
{
    const int mode = quota_mode(ctx->quota);
    *owner = OWNER_NONE;
    return mode == QUOTA_SIMPLE ? btrfs_extent_owner(ctx->volume->paths.top, cost->extent, owner)
                                : MIN(mode, 0);
}

int compaction_is_mischarged(struct gc_ctx *ctx, const struct compaction_cost *cost)
{
    uint64_t owner;
    TRY(owner_of(ctx, cost, &owner));
    return owner != OWNER_NONE && owner != OWNER_UNKNOWN &&
           held_by(cost, cost->state_subvolume) > 0 &&
           (owner == cost->state_subvolume || held_by(cost, owner) == 0);
}

/* The owner goes on paying if it is a user. Otherwise the user of the longest piece does. */
static size_t choose_payer(const struct compaction_cost *cost, uint64_t owner)
{
    size_t payer = 0;
    uint64_t longest = 0;
    for (size_t i = 0; i < cost->users->count; i++) {
        const struct extent_user *user = &cost->users->items[i];
        if (user->subvolume == cost->state_subvolume)
            continue;
        if (user->subvolume == owner)
            return i;
        payer = user->piece.length > longest ? i : payer;
        longest = MAX(longest, user->piece.length);
    }
    return payer;
}

/* Under qgroups, each other subvolume refers to the copy before it has left the old disk extent. */
static int admit_others(struct gc_ctx *ctx, const struct compaction_cost *cost, uint64_t payer)
{
    const struct extent_users *users = cost->users;
    AUTO_FREE uint64_t *subvolumes = calloc(users->count, sizeof(*subvolumes));
    if (!subvolumes)
        return -ENOMEM;
    for (size_t i = 0; i < users->count; i++)
        subvolumes[i] = users->items[i].subvolume;
    qsort(subvolumes, users->count, sizeof(*subvolumes), compare_u64);
    int allowed = 1;
    for (size_t i = 0; i < users->count && allowed > 0; i++) {
        const struct charge charge = {.subvolume = subvolumes[i],
                                      .referred = cost->used,
                                      .released = cost->extent->disk_extent.disk_size,
                                      .partner = payer};
        if (subvolumes[i] != payer && (i == 0 || subvolumes[i] != subvolumes[i - 1]))
            allowed = quota_admit(ctx->quota, &charge);
    }
    return allowed;
}

int compaction_admit(struct gc_ctx *ctx, const struct compaction_cost *cost, size_t *payer)
{
    const int mode = quota_mode(ctx->quota);
    uint64_t owner;
    *payer = 0;
    if (mode <= QUOTA_OFF)
        return mode < 0 ? mode : 1;
    TRY(owner_of(ctx, cost, &owner));
    *payer = choose_payer(cost, owner);
    const uint64_t subvolume = cost->users->items[*payer].subvolume;
    const struct charge charge = {
        .subvolume = subvolume,
        .written = cost->used,
        .released =
            mode == QUOTA_FULL || owner == subvolume ? cost->extent->disk_extent.disk_size : 0,
        .held = held_by(cost, subvolume),
    };
    const int allowed = quota_admit(ctx->quota, &charge);
    return allowed > 0 && mode == QUOTA_FULL ? admit_others(ctx, cost, subvolume) : allowed;
}
