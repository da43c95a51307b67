/* Turning a file into slots of the arena, as the source of a run. */
#pragma once

#include "index/dedupe/ranges.h"
#include "lib/task/task.h"

/* What arena_route() returns if FIEMAP failed on the source. */
#define ROUTE_UNMAPPED 2

/* Enters the source of a run of whole blocks, and appends the run's parts to `routed`, each with
 * slots as its source. Returns 0 if the arena takes nothing of the source, which has gone or is in
 * a foreign refcount tree; else 1, or ROUTE_UNMAPPED. */
int arena_route(struct work *work, const struct dedupe_range *range, struct range_list *routed);
