/* The catalog's table `postponed`: btrfs disk extents that could not be compacted yet. */
#pragma once

#include "lib/fs/fs.h"
#include "lib/sort/sorter.h"
#include "lib/state/catalog.h"

/* Circumstances are odd digests, so these equal none. The first is stored, the second asked with.
 */
#define POSTPONED_TO_NEXT_PASS UINT64_C(0)
#define POSTPONED_TAKE_ALL UINT64_C(2)

/* Remembers a disk extent, until the circumstances differ from these. */
int postponed_add(struct catalog *catalog, const struct extent *extent, uint64_t circumstances);

/* Returns 1 if there is any. */
int postponed_has_any(struct catalog *catalog);

/* Moves those with other circumstances than `now` to a sorter: address, size on disk, size. */
int postponed_take(struct catalog *catalog, uint64_t now, struct sorter *taken);
