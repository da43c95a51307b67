/* Choosing the *pieces*: the extents of the target that one dedupe job covers. These are the
 * variants of `find_pieces` in rules.h. */
#pragma once

#include "index/plan/target.h"

/* XFS: the extent alone, or at most EXTENT_SIZE_MAX of it. */
int pieces_of_extent(struct target *target, const struct extent *extent, uint64_t offset);

/* OCFS2: with the extents that follow it without a hole and have the same flags. So a fragmented
 * file does not need an intent record and an fsync(2) for each. */
int pieces_of_adjacent_extents(struct target *target, const struct extent *extent, uint64_t offset);

/* btrfs: with the file's other parts of the same disk extent. Overwrites cut one into pieces, and
 * it is freed only when all have gone. A reflinked piece is taken alone: there can be thousands,
 * and nothing is rewritten for them. */
int pieces_of_disk_extent(struct target *target, const struct extent *extent, uint64_t offset);
