/* The catalog's table `pulled_units`: where earlier pulls have put the units of image stores. With
 * it, a volume finds those again even if the store has no hints for the volume's hash. A unit is
 * known by the first 8 bytes of its SHA-256. A row is a hint: the file may have changed since. */
#pragma once

#include "lib/state/catalog.h"

/* Each file keeps the first place of a unit. */
int pulled_units_add(struct catalog *catalog, uint64_t name, uint64_t location);

/* Returns 1 and the unit's first block, in the file that has the highest ID. */
int pulled_units_find(struct catalog *catalog, uint64_t name, uint64_t *location);

int pulled_units_drop_file(struct catalog *catalog, uint64_t file);
int pulled_units_clear(struct catalog *catalog);
