/* Choosing the btrfs disk extents to compact, from those that the survey has found. Extents with a
 * low price always are. The others are taken by falling yield, and only until the dead space is
 * within max-waste. An extent whose data is being overwritten thus gathers dead space before it is
 * rewritten, as a segment does in a log-structured filesystem. */
#pragma once

#include "lib/base/util.h"

struct gc_ctx;

/* Returns 1 if there is something to compact. `*excess` is the dead space that exceeds what is
 * tolerated, or 0 without `enforces_limit`. */
int reclaim_plan(struct gc_ctx *ctx, bool enforces_limit, uint64_t *excess);

/* Compacts the extents that are due, and more until `excess` bytes of dead space are gone. */
int reclaim_run(struct gc_ctx *ctx, uint64_t excess);

/* For a temporary pass with `snapshots = share`: has the snapshots follow where no cataloged file
 * uses an extent any more. That needs no free space if the extent was all duplicate. */
int reclaim_from_snapshots(struct gc_ctx *ctx);
