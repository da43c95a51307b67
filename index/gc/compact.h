/* Where only whole allocations are freed, the few blocks that outlive a file keep all the rest of
 * it allocated. Compaction moves those blocks elsewhere, for all their users. */
#pragma once

#include "lib/sort/sorter.h"
#include "lib/task/task.h"

struct gc_ctx;

/* Compacts each suspect, from gc_candidates_add(), if that pays and all its users may be changed.
 * One that only the arena uses is released. */
int compact_disk_extents(struct gc_ctx *ctx, struct sorter *gc_candidates);
