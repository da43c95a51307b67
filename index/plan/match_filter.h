/* Decides for each range whether sharing it would free space, and in which direction. The merge has
 * chosen a source by hash alone (merge/join.c). This checks that choice against the extents. */
#pragma once

#include "index/plan/target.h"

/* Fills `ready` from `matched`. It drops ranges that already refer to the source's blocks, that
 * have changed, or that may not be changed. Where the target's copy is the better one to keep, it
 * marks that as preferred, and the next batch has the reverse match. */
int match_filter_apply(struct target *target);
