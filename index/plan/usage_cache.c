#include "index/plan/usage_cache.h"

#include "index/gc/extent_usage.h"

/* With fewer, listing is cheap, and shows what earlier jobs have moved. */
#define CACHED_USERS_MIN 64

int usage_cache_get(struct usage_cache *cache, const struct pass_env *env,
                    const struct extent *piece, struct usage_summary *summary)
{
    CLEANUP(extent_usage_free) struct extent_usage usage = {0};
    for (size_t i = 0; i < CACHED_USAGES; i++) {
        *summary = cache->items[i];
        if (summary->address == piece->disk_extent.address &&
            summary->disk_size == piece->disk_extent.disk_size)
            return 0;
    }
    const int found =
        extent_usage_find(env, piece->disk_extent.address, piece->disk_extent.disk_size, &usage);
    *summary =
        (struct usage_summary){piece->disk_extent.address, piece->disk_extent.disk_size, usage.used,
                               usage.snapshot_count, found > 0 && usage.obstacle == SKIP_NONE};
    if (usage.is_unlisted || usage.users.count >= CACHED_USERS_MIN)
        cache->items[cache->next++ % CACHED_USAGES] = *summary;
    return MIN(found, 0);
}
