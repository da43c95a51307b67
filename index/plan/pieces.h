/* Choosing the target's extents that one job deals with. See `find_pieces` in rules.h. */
#pragma once

#include "index/plan/target.h"

/* The extent alone, or at most EXTENT_SIZE_MAX of it. */
int pieces_of_extent(struct target *target, const struct extent *extent, uint64_t offset);

/* With the extents that follow it without a hole and are of the same kind, so that a fragmented
 * file needs no record of intent for each. */
int pieces_of_adjacent_extents(struct target *target, const struct extent *extent, uint64_t offset);

/* With the file's other parts of the same btrfs disk extent. Overwrites cut one into pieces, and it
 * is freed only when all have gone. A reflinked piece is taken alone: there can be thousands, and
 * nothing is rewritten for them. */
int pieces_of_disk_extent(struct target *target, const struct extent *extent, uint64_t offset);
