/* The arenas' free slots. */
#pragma once

#include "lib/state/volume.h"

/* Takes `count` adjacent slots from the smallest gap that has them. Returns 1 and the location of
 * the first, or 0 if the arena is full. */
int slots_take(struct catalog *catalog, uint64_t arena, uint64_t count, uint64_t *start);

int slots_give_back(struct catalog *catalog, uint64_t start, uint64_t count);

/* Call it before taking slots to clone into. */
int slots_begin_cloning(struct volume *volume);

/* Punches out what a crash left in free slots. */
int slots_clear_gaps(struct volume *volume);
