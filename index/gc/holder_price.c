#include "index/gc/holder_price.h"

#include "index/dedupe/quota.h"
#include "index/gc/ctx.h"

/* A leaf of 16 KiB, stored twice, and one more back reference for each extent in it. That comes to
 * the 1.7 KiB for each small file and snapshot that were measured, if every other file moves. */
#define LEAF_COST (40 * KIB)

/* The items in a leaf, on average. */
#define LEAF_ITEM_BYTES (12 * KIB)

/* A leaf that a snapshot has written since it was made is its own. Of the snapshots that have one
 * leaf, the last to change it frees the original. */
static int count_common_leaves(struct gc_ctx *ctx, const struct extent_usage *usage,
                               uint64_t *count)
{
    const struct volume *volume = ctx->volume;
    const struct backref *first = usage->holders.items;
    uint64_t previous = 0;
    *count = 0;
    for (const struct backref *holder = first; holder < first + usage->holders.count; holder++) {
        const struct snapshot *snapshot = snapshots_find(&volume->snapshots, holder->subvolume);
        uint64_t generation;
        if (holder > first && holder->subvolume == holder[-1].subvolume)
            continue;
        const int result = btrfs_tree_leaf_generation(volume->paths.top, holder, &generation);
        TRY(result == -ENOENT ? 0 : result);
        *count +=
            snapshot && generation <= snapshot->subvolume.last_snapshot && generation == previous;
        previous = generation;
    }
    return 0;
}

int holder_price_leaves(struct gc_ctx *ctx, const struct extent_usage *usage, uint64_t *bytes)
{
    const struct volume *volume = ctx->volume;
    const uint64_t own = usage->extent.disk_extent.disk_size;
    struct leaf_sample sample;
    uint64_t leaves;
    TRY(count_common_leaves(ctx, usage, &leaves));
    *bytes = leaves * LEAF_COST;
    if (*bytes <= own / 2)
        return 0;
    const int result = btrfs_tree_sample_leaf(
        volume->paths.top, &usage->holders.items[usage->holders.count - 1], &sample);
    TRY(result == -ENOENT ? 0 : result);
    uint64_t freed = 0;
    for (size_t i = 0; i < sample.count; i++) {
        struct disk_extent_row row;
        const int found = disk_extents_get(volume->catalog, sample.addresses[i], &row);
        TRY(found);
        freed += found && disk_extent_is_left(&row) ? row.disk_size : 0;
    }
    const uint64_t freed_per_leaf = freed * LEAF_ITEM_BYTES / MAX(sample.bytes, LEAF_ITEM_BYTES);
    *bytes = *bytes * own / MAX(freed_per_leaf, own);
    return 0;
}

/* Under simple quotas a reference is free. But the copy of a rest cannot be written in a read-only
 * snapshot, and would be charged to the wrong subvolume. */
static int check_charge(struct gc_ctx *ctx, const struct extent_usage *usage,
                        const struct holder_plan *plan, uint64_t subvolume,
                        int (*check)(struct quota *quota, const struct charge *charge))
{
    const int mode = quota_mode(ctx->quota);
    if (mode != QUOTA_FULL)
        return mode < 0 ? mode : mode == QUOTA_OFF || plan->rest == 0;
    const struct charge charge = {.subvolume = subvolume,
                                  .referred = plan->referred + plan->rest,
                                  .released = usage->extent.disk_extent.disk_size,
                                  .held = usage->extent.disk_extent.disk_size};
    return check(ctx->quota, &charge);
}

int holder_price_quotas(struct gc_ctx *ctx, const struct extent_usage *usage,
                        struct holder_plan *plan)
{
    int allowed = 1;
    for (size_t i = 0; i < usage->holders.count && allowed > 0; i++)
        allowed = check_charge(ctx, usage, plan, usage->holders.items[i].subvolume, quota_allows);
    if (allowed == 0)
        plan->obstacle = SKIP_QUOTA;
    return allowed;
}

int holder_price_admit(struct gc_ctx *ctx, const struct extent_usage *usage,
                       const struct holder_plan *plan, uint64_t subvolume)
{
    return check_charge(ctx, usage, plan, subvolume, quota_admit);
}
