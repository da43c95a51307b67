/* The temporary database behind daemon/store/downloader.h: the units to download, sorted by chunk
 * and by offset in the chunk. Errors are as for catalog_open_temporary(). */
#pragma once

#include "lib/state/catalog.h"
#include "lib/state/unit_location.h"

/* One unit to download. The sort key is (chunk, start, position). */
struct download {
    uint64_t chunk;      /* from temp_downloads_number_chunk() */
    uint64_t position;   /* of the unit's record in the manifest */
    uint32_t start, end; /* bytes in the chunk */
    uint32_t tag;        /* the caller's own */
};

/* Creates the empty database. The caller closes it with catalog_close(). */
int temp_downloads_open(struct catalog **opened);

/* Gets a chunk's number. Numbers start at 1 and follow the order of the first call for each. */
int temp_downloads_number_chunk(struct catalog *downloads, const uint8_t name[CHUNK_NAME_SIZE],
                                uint64_t *number);

/* Adds a unit. Each position may be added once. */
int temp_downloads_add(struct catalog *downloads, const struct download *download);

/* Reads up to `capacity` units of one chunk that sort after `*cursor`, which starts as all zero,
 * and advances it. Returns how many, or 0 at the end. */
int temp_downloads_next(struct catalog *downloads, struct download *cursor, struct download *batch,
                        size_t capacity);
