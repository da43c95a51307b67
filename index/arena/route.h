/* Replacing the source of a range, a file, by slots of the arena. On OCFS2 only files of one
 * refcount tree can share, so the planner and imports take every source from the arena. */
#pragma once

#include "index/dedupe/ranges.h"

struct arena_ctx;

/* Enters the source of a range of whole blocks in the arena, and appends the range's parts to
 * `routed`, each with slots as its source. Returns 0 if the arena takes nothing of the source,
 * which has gone or is in another refcount tree; else 1. `*map_error` is as for arena_enter(). */
int arena_route(struct arena_ctx *ctx, const struct dedupe_range *range, struct range_list *routed,
                int *map_error);
