/* Garbage collection in the arena. */
#pragma once

#include "index/join.h"
#include "lib/state/work.h"

/* Releases the slots that the join found unused, and compacts allocations that lost users. */
int collect_findings(struct work *work, const struct findings *findings);

/* Goes over the whole arena: releases what only it holds, whatever the block lists say, and
 * compacts each allocation for which that pays. */
int collect_thoroughly(struct work *work);
