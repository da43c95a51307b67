/* What it costs to change a file in a snapshot, beside its data: metadata and quotas. Private to
 * this folder. */
#pragma once

#include "index/gc/holder_plan.h"

/* The metadata that moving the holders unshares. Snapshots have their tree leaves in common, and
 * each that changes one gets its own copy. A leaf's cost is divided among the disk extents in it
 * that are to be freed. */
int holder_price_leaves(struct gc_ctx *ctx, const struct extent_usage *usage, uint64_t *bytes);

/* Returns 1 if the qgroups of all holders allow the plan, or else 0 and sets its obstacle. */
int holder_price_quotas(struct gc_ctx *ctx, const struct extent_usage *usage,
                        struct holder_plan *plan);

/* The same for one holder, and counts the charge as made. */
int holder_price_admit(struct gc_ctx *ctx, const struct extent_usage *usage,
                       const struct holder_plan *plan, uint64_t subvolume);
