/* What compacting an allocation charges to the subvolumes that use it. */
#pragma once

#include "lib/task/task.h"

struct gc_ctx;

struct compaction_cost {
    const struct extent *extent;
    const struct extent_users *users;
    uint64_t used;            /* bytes of it, which are copied */
    uint64_t state_subvolume; /* that of the arenas */
};

/* Returns 1 if simple quotas charge the allocation to a subvolume that has no file in it, and a
 * slot shows that this is our doing. */
int compaction_is_mischarged(struct gc_ctx *ctx, const struct compaction_cost *cost);

/* Returns 1 if all can afford it, and the index of the user in whose subvolume the copy is to be
 * written. It is then counted as charged. */
int compaction_admit(struct gc_ctx *ctx, const struct compaction_cost *cost, size_t *payer);
