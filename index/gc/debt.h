/* Garbage collection that is still owed, kept from pass to pass. */
#pragma once

#include "index/sort/sorter.h"
#include "lib/state/work.h"

/* A debt that calls for a sweep whatever the size of the arena. */
#define DEBT_FULL (UINT64_C(1) << 60)

/* The removal of a unique block can strand shared ones beside it, and only a sweep of the arena
 * finds those. Adds so many removed bytes to the debt. */
int debt_add(struct catalog *catalog, uint64_t bytes);

/* Returns 1 once the debt is large for the arena, so that sweeps cost in proportion to change. */
int debt_calls_for_sweep(struct catalog *catalog);

/* After a sweep. Matches that were held by other references are tried again too. */
int debt_clear(struct catalog *catalog);

/* A digest of what can stand in the way of compaction: the paths, the snapshots and the limits of
 * quota groups. Never 0. */
int debt_circumstances(const struct work *work, uint64_t *digest);

/* Remembers an allocation that is to be compacted once the circumstances differ from these. */
int debt_postpone(struct catalog *catalog, const struct extent *allocation, uint64_t circumstances);

/* Moves the allocations whose time has come to `suspects`. */
int debt_take_postponed(const struct work *work, struct sorter *suspects);

/* The same for all, whatever the circumstances. */
int debt_take_all_postponed(struct catalog *catalog, struct sorter *suspects);
