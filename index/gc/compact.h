/* Compaction, the last step of garbage collection. btrfs frees a disk extent only as a whole, so a
 * few blocks that outlive a file keep all the rest allocated. Compaction rewrites those blocks for
 * every file that refers to them (see dedupe/rewrite.h). It finds these *users* in the extent
 * tree's backreferences, which needs root. */
#pragma once

#include "lib/sort/sorter.h"

struct gc_ctx;

/* Compacts each disk extent from gc_candidates_add(), if that pays and all its users may be
 * changed. One that only the arena uses is released. One that cannot be moved now is postponed. */
int compact_disk_extents(struct gc_ctx *ctx, struct sorter *gc_candidates);
