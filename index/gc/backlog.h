/* Garbage collection that is still owed, kept from pass to pass. */
#pragma once

#include "lib/sort/sorter.h"
#include "lib/task/task.h"

/* A debt that calls for a sweep whatever the size of the arena. */
#define GC_BACKLOG_FULL (UINT64_C(1) << 60)

/* The removal of a unique block can strand shared ones beside it, and only a sweep of the arena
 * finds those. Adds so many removed bytes to the debt. */
int gc_backlog_add(struct catalog *catalog, uint64_t bytes);

/* Returns 1 once the debt is large for the arena, so that sweeps cost in proportion to change. */
int gc_backlog_calls_for_sweep(struct catalog *catalog);

/* After a sweep. Matches that were held by other references are tried again too. */
int gc_backlog_clear(struct catalog *catalog);

/* A digest of what can stand in the way of compaction: the paths, the snapshots and the limits of
 * quota groups. Never 0. */
int gc_backlog_circumstances(const struct work *work, uint64_t *digest);

/* Remembers an allocation that is to be compacted once the circumstances differ from these. */
int gc_backlog_postpone(struct catalog *catalog, const struct extent *disk_extent,
                        uint64_t circumstances);

/* Moves the allocations whose time has come to `gc_candidates`. */
int gc_backlog_take_postponed(const struct work *work, struct sorter *gc_candidates);

/* The same for all, whatever the circumstances. */
int gc_backlog_take_all_postponed(struct catalog *catalog, struct sorter *gc_candidates);
