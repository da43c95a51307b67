/* The *delta* of a file in a snapshot that has a base (see lib/state/snapshots.h): the ranges in
 * which it differs from the same inode there. Only those are read and listed, so that the state
 * grows with the extents and not with the snapshots. */
#pragma once

#include "lib/state/volume.h"

struct snapshot_delta {
    struct catalog *catalog;
    bool has_base;
    struct extent_cursor base;
};

/* Without a base, all of the file is its delta. */
void snapshot_delta_start(struct snapshot_delta *delta, const struct volume *volume,
                          uint64_t subvolume, uint64_t inode);

/* Narrows the bytes from `*start` up to `*end`, which lie in `extent`, to their first part that is
 * in the delta. Returns 0 if there is none. Offsets must not go back.
 *
 * A disk extent that the planner or compaction has left to snapshots is in no delta. Its data is
 * listed at its new place, and files must not move back to it. */
int snapshot_delta_next(struct snapshot_delta *delta, const struct extent *extent, uint64_t *start,
                        uint64_t *end);

/* Returns 1 if the file's delta has any data. */
int snapshot_delta_exists(const struct volume *volume, uint64_t subvolume, uint64_t inode);
