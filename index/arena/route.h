/* Turning a file into slots of the arena, as the source of a run. */
#pragma once

#include "index/dedupe/ranges.h"
#include "lib/task/task.h"

struct arena_ctx;

/* Enters the source of a run of whole blocks, and appends the run's parts to `routed`, each with
 * slots as its source. Returns 0 if the arena takes nothing of the source, which has gone or is in
 * another refcount tree; else 1. `*map_error` is as for arena_enter(). */
int arena_route(struct arena_ctx *ctx, const struct dedupe_range *range, struct range_list *routed,
                int *map_error);
