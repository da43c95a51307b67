/* What compacting a disk extent charges to the qgroups of the subvolumes that use it. */
#pragma once

#include "lib/fs/extent.h"

struct gc_ctx;

struct compaction_cost {
    const struct extent *extent;
    const struct extent_users *users;
    uint64_t used;            /* what the copy takes on disk */
    uint64_t state_subvolume; /* that of the arenas */
};

/* Returns 1 if the disk extent has a slot, and simple quotas charge it to a subvolume that has no
 * file in it. Rewriting it moves the charge to a subvolume that uses it. */
int compaction_is_mischarged(struct gc_ctx *ctx, const struct compaction_cost *cost);

/* Returns 1 if every user's qgroups allow the compaction, and then counts it as charged. `*payer`
 * is the index of the user in whose subvolume the copy is to be written. */
int compaction_admit(struct gc_ctx *ctx, const struct compaction_cost *cost, size_t *payer);
