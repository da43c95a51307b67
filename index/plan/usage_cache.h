/* What the planner needs to know of a btrfs disk extent's users. It asks for each piece of a
 * reflinked extent, and the time to list them grows faster than their number. So it lists those of
 * an extent with many users once in a plan. Compaction lists them again before it acts. */
#pragma once

#include "lib/fs/extent.h"

#define CACHED_USAGES 64

struct pass_env;

struct usage_summary {
    uint64_t address, disk_size;
    uint64_t used; /* see extent_usage.h */
    size_t snapshot_count;
    bool is_compactable; /* compaction can move all users */
};

/* All zero is empty. */
struct usage_cache {
    struct usage_summary items[CACHED_USAGES];
    size_t next;
};

/* No dedupe call may run meanwhile. An extent whose users cannot be listed is not compactable. */
int usage_cache_get(struct usage_cache *cache, const struct pass_env *env,
                    const struct extent *piece, struct usage_summary *summary);
