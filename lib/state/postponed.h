/* The catalog's table `postponed`: btrfs disk extents that could not be compacted yet. */
#pragma once

#include "lib/fs/fs.h"
#include "lib/sort/sorter.h"
#include "lib/state/catalog.h"

/* `circumstances` is a digest of what prevents compaction, such as the snapshots and the served
 * paths. Digests are odd, so these two values equal none. Store the first, and query with the
 * second. */
#define POSTPONED_TO_NEXT_PASS UINT64_C(0)
#define POSTPONED_TAKE_ALL UINT64_C(2)

/* Stores a disk extent, to be retried when the digest differs from `circumstances`. */
int postponed_add(struct catalog *catalog, const struct extent *extent, uint64_t circumstances);

/* Returns 1 if there is any. */
int postponed_has_any(struct catalog *catalog);

/* Moves the rows whose digest is not `now` to a sorter, as address, size on disk and size. */
int postponed_take(struct catalog *catalog, uint64_t now, struct sorter *taken);
