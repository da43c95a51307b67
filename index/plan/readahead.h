/* Reads what the plan will compare, ahead of the planner. That data is not cached if its checksums
 * were looked up, or if it is a source from an earlier round.
 *
 * The plan is cut into *windows*. Both sides of a window's ranges are read in the order of file and
 * offset, with the short gaps between them, so that the disk seldom seeks. The next window is read
 * while the current one is shared. Positions in the plan are in bytes of matches. */
#pragma once

#include "index/plan/plan.h"

struct readahead;

/* Goes through `order`, which plan_order_fill() has filled. Leaves `*made` NULL where the pass must
 * not read ahead. The first `finished` bytes are left out. */
int readahead_new(struct plan_ctx *ctx, struct sorter *order, uint64_t finished,
                  struct readahead **made);
void readahead_free(struct readahead *readahead);
DEFINE_CLEANUP(struct readahead *, readahead_free)

/* Call it before planning up to `position`. `used` is how many bytes of the plan have gone into
 * dedupe jobs so far. It calls task_step() with `done`. `readahead` may be NULL. */
int readahead_advance(struct readahead *readahead, uint64_t done, uint64_t position, uint64_t used);
