/* Matches that must go through the arena instead of from file to file. */
#pragma once

#include "index/plan/target.h"

/* Rewrites `matched`. A source that another host is using is not touched: the target's copy enters
 * the arena, and that host is asked to move. Where files can share only through the arena, the
 * source enters it first. A source that open-files bars is not used. */
int route_ranges(struct target *target);

/* For `route` of rules.h. */
int route_directly(struct target *target, const struct dedupe_range *range,
                   struct range_list *routed);
int route_through_arena(struct target *target, const struct dedupe_range *range,
                        struct range_list *routed);
