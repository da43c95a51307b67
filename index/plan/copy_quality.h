/* What the choice between two copies needs beyond their two extents: whether either is fragmented,
 * and whether a source's disk extent could be freed if the match were reversed. */
#pragma once

#include "index/plan/target.h"

/* A shorter range is never taken for fragmented, so its source needs no FIEMAP. */
#define FRAGMENTED_LENGTH_MIN (64 * KIB)

/* For a range that lies in one extent of the target: returns 1 if its source is fragmented. */
int fragments_in_source(const struct target *target, const struct dedupe_range *range,
                        const struct handle *source);

/* For a range whose source lies in one extent: returns 1 if the target is fragmented where that
 * extent would go. */
int fragments_in_target(struct target *target, const struct dedupe_range *range,
                        const struct handle *source);

/* Returns 1 if all of the disk extent of `extent`, which holds the range's source, is in
 * the target too, at the same distance. It judges by a sample of both block lists. */
int source_is_all_in_target(struct target *target, const struct dedupe_range *range,
                            const struct extent *extent);
