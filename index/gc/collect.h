/* Garbage collection in the arena. */
#pragma once

#include "index/merge/join.h"
#include "lib/task/task.h"

struct gc_ctx;

/* Releases the slots that the join found unused, and compacts allocations that lost users. */
int collect_findings(struct gc_ctx *ctx, const struct findings *findings);

/* Goes over the whole arena: releases what only it holds, whatever the block lists say, and
 * compacts each allocation for which that pays. */
int collect_thoroughly(struct gc_ctx *ctx);

/* Compacts the allocations that had to wait, if what stood in their way may have gone. */
int collect_postponed(struct gc_ctx *ctx);

/* For a volume that is too full to write to the catalog: punches out what only the arena holds, and
 * notes nothing. Returns 1 if there was any; verify_arenas() must then release the hollow slots. */
int collect_urgently(struct volume *volume);
