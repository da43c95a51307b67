/* The temporary database behind daemon/store/unit_index.h: the location of each unit of an image
 * store, and the result of verifying each chunk. Errors are as for catalog_open_temporary(). */
#pragma once

#include "lib/state/catalog.h"
#include "lib/state/unit_location.h"

enum unit_state {
    UNIT_ABSENT,
    UNIT_CLAIMED,    /* about to be packed, so in no chunk yet */
    UNIT_UNVERIFIED, /* listed by a chunk whose SHA-256 has not been checked */
    UNIT_INTACT,
    UNIT_DAMAGED, /* its chunk is */
};

/* Creates the empty database. The caller closes it with catalog_close(). */
int temp_units_open(struct catalog **opened);

/* Records a unit's location, in place of any earlier location or claim. */
int temp_units_put(struct catalog *units, const uint8_t name[SHA256_SIZE],
                   const struct unit_location *location);

/* Makes a unit UNIT_CLAIMED. */
int temp_units_claim(struct catalog *units, const uint8_t name[SHA256_SIZE]);

/* Makes all units of a chunk UNIT_INTACT or UNIT_DAMAGED, including those that are put later. */
int temp_units_set_verified(struct catalog *units, const uint8_t chunk[CHUNK_NAME_SIZE],
                            bool is_intact);

/* Returns an enum unit_state, and the unit's chunk if it has one. */
int temp_units_state(struct catalog *units, const uint8_t name[SHA256_SIZE],
                     uint8_t chunk[CHUNK_NAME_SIZE]);

/* Returns 1 and the unit's location, or 0 and leaves `*location` alone. No unit may be claimed. */
int temp_units_locate(struct catalog *units, const uint8_t name[SHA256_SIZE],
                      struct unit_location *location);

/* Visits the chunk of each unit, so a chunk may come many times. No unit may be claimed. */
int temp_units_each_chunk(struct catalog *units, chunk_visitor visit, void *context);
