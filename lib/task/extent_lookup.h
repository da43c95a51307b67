/* The part of the extent cache that needs the files: it validates and refreshes entries with
 * FIEMAP. lib/state/extent_cache.h has the table. */
#pragma once

#include "lib/state/extent_cache.h"
#include "lib/task/file_cache.h"

/* Replaces the file's entries for the bytes from `start` up to `end` with their present addresses.
 * Call it after FIDEDUPERANGE has moved data without changing it. */
int extent_cache_renew(struct catalog *catalog, const struct handle *file, uint64_t start,
                       uint64_t end);

/* Returns 1 and the first part of `wanted` that has a valid entry, or 0. The entry's holder is an
 * arena with `in_arena`, else a user's file. It calls handle_borrow(). */
int extent_cache_find(struct file_cache *files, bool in_arena, const struct cached_extent *wanted,
                      struct cached_extent *found);
