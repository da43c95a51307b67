/* Checking the extent cache against the files, with FIEMAP. See lib/state/extent_cache.h. */
#pragma once

#include "lib/state/extent_cache.h"
#include "lib/task/file_cache.h"

/* After the same bytes have moved on disk: makes the file hold where they are now. */
int extent_cache_renew(struct catalog *catalog, const struct handle *file, uint64_t start,
                       uint64_t end);

/* Returns 1 and the first part of `wanted` that an arena (or with `in_arena` false, a file) can be
 * shown to hold still, or 0. */
int extent_cache_find(struct file_cache *files, bool in_arena, const struct cached_extent *wanted,
                      struct cached_extent *found);
