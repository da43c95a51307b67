/* The plan: matches, taken file by file and allocation by allocation. */
#pragma once

#include "lib/sort/sorter.h"
#include "lib/task/task.h"

struct plan_ctx;

/* Shares what is worth it of the join's matches, and adds to `marks` what is to be remembered.
 * `*finished` is how far an earlier call came with the same matches, or 0. It is kept up to date.
 */
int share_matches(struct plan_ctx *ctx, struct sorter *matches, struct sorter *marks,
                  uint64_t *finished);

/* Records the marks in the block lists. See marks_apply(). */
int plan_apply_marks(struct plan_ctx *ctx, struct sorter *marks);

/* Tells the planner that the last pass did not end cleanly, and may have left a rewrite half done.
 */
void plan_note_crash(struct plan_ctx *ctx);
