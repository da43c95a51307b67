/* Routing: the planner's step for sources that cannot be given to FIDEDUPERANGE as they are. */
#pragma once

#include "index/plan/target.h"

/* Replaces the ranges in `matched`:
 * - A remote source is not touched. The target's copy enters the arena, and a handoff asks the
 *   source's host to share its file with that.
 * - A source that open-files bars is not used.
 * - On OCFS2, any other source enters the arena, and its slots become the source. */
int route_ranges(struct target *target);

/* The variants of `route` in rules.h: for btrfs and XFS, and for OCFS2. */
int route_directly(struct target *target, const struct dedupe_range *range,
                   struct range_list *routed);
int route_through_arena(struct target *target, const struct dedupe_range *range,
                        struct range_list *routed);
