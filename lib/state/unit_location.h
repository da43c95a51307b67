/* The keys of an image store, for daemon/store/ and for its temporary tables in this folder. A unit
 * is a range of an image, named by its SHA-256. A chunk is a file that holds compressed units. */
#pragma once

#include "lib/base/sha256.h"

/* A chunk is named by the first bytes of its SHA-256. */
#define CHUNK_NAME_SIZE ((size_t)16)

/* Where a unit's zstd frame is. */
struct unit_location {
    uint8_t chunk[CHUNK_NAME_SIZE];
    uint32_t offset, length; /* bytes in the chunk */
};

/* Called with the name of a chunk. A negative result ends the iteration, which returns it. */
typedef int (*chunk_visitor)(const uint8_t *name, void *context);
