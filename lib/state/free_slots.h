/* The catalog's table `gaps`: the allocator for the slots of the arenas. */
#pragma once

#include "lib/state/blocklist.h"

/* The slots before it stay a hole, against which FIDEDUPERANGE turns zeros into holes. */
#define FIRST_SLOT SLICE_BLOCKS

/* Adjacent free slots. */
struct gap {
    uint64_t start; /* a location */
    uint64_t count;
};

/* Takes `count` adjacent slots from the smallest gap that has them. Returns 1 and the location of
 * the first, or 0 if the arena is full. */
int slots_take(struct catalog *catalog, uint64_t arena, uint64_t count, uint64_t *start);

/* Frees `count` slots from the location `start`, and merges them with adjacent gaps. */
int slots_free(struct catalog *catalog, uint64_t start, uint64_t count);

/* Returns 1 and the first gap of the same arena that starts at or after `location`, or 0. */
int slots_next_gap(struct catalog *catalog, uint64_t location, struct gap *gap);

/* Deletes all rows, after which every slot is free. */
int slots_clear(struct catalog *catalog);
