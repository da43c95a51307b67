/* The backlog of garbage collection, which the catalog keeps from pass to pass.
 *
 * On btrfs, deleting a unique block can leave a disk extent that only a few slots keep allocated.
 * Only a sweep of the arena finds those, so removed bytes are summed until a sweep is worth it. */
#pragma once

#include "lib/state/catalog.h"
#include "lib/state/scope.h"
#include "lib/state/volume.h"

/* Counts blocks that have left the index. Does nothing where blocks are freed one by one. */
int gc_backlog_add_removals(struct volume *volume, uint64_t blocks);

/* Returns 1 once the backlog is large for the arena. So sweeps cost in proportion to change. */
int gc_backlog_calls_for_sweep(struct catalog *catalog);

/* A digest of what can prevent compaction: the paths, the snapshots and the limits of qgroups.
 * It is odd: see lib/state/postponed.h. */
int gc_circumstances(const struct volume *volume, const struct scope *scope, uint64_t *digest);
