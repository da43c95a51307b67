/* The planner: from the matches of a batch to dedupe calls. It takes the destination files in the
 * order of plan_order.h, and each file one disk extent at a time:
 *
 * 1. pieces.h chooses the extents for one job.
 * 2. domain_check.h, route.h, match_filter.h and quota_filter.h decide which of their ranges are
 *    shared, and from which source.
 * 3. dispatch.h executes the job with share.h, or dry_run.h counts it.
 *
 * rules.h has what differs between filesystems. For the main thread only. */
#pragma once

#include "lib/sort/sorter.h"

struct plan_ctx;

/* Shares those of the join's matches that free space, and adds to `marks` what is to be recorded.
 * `*finished` is how many bytes of the same matches an earlier call has finished, or 0. It is
 * updated, also on failure. `has_later_logs` says that changes were logged which the join has not
 * seen. */
int share_matches(struct plan_ctx *ctx, struct sorter *matches, struct sorter *marks,
                  bool has_later_logs, uint64_t *finished);

/* Records the marks in the block lists. See marks_apply(). */
int plan_apply_marks(struct plan_ctx *ctx, struct sorter *marks);
