/* The unit index maps each unit's name to its location in a store, and packs new units into chunks.
 * It is a temporary database, so memory does not grow with the store. For one thread at a time.
 * Errors are logged through store_explain(). */
#pragma once

#include "daemon/store/chunk.h"
#include "daemon/store/store.h"
#include "lib/state/catalog.h"

struct unit_index {
    struct store *store;
    struct catalog *catalog;
    struct sha256 *sha;
    uint64_t bytes_written;
    struct whole_chunk existing; /* buffer for verifying an existing chunk */

    /* The chunk that is being packed. */
    struct chunk_table table;
    size_t packed;
    uint8_t bytes[CHUNK_TABLE_MAX + CHUNK_SIZE_MAX];
};

/* Creates an empty index, which borrows `store`. */
int unit_index_new(struct store *store, struct unit_index **made);
void unit_index_free(struct unit_index *unit_index);
DEFINE_CLEANUP(struct unit_index *, unit_index_free)

/* Reads the table of every chunk in the store. A damaged table is skipped, with a warning. */
int unit_index_load(struct unit_index *unit_index);

/* Returns 1 if the unit is new, or its chunk is damaged. The caller must then pack it; later claims
 * of the same unit return 0. */
int unit_index_claim(struct unit_index *unit_index, const uint8_t name[SHA256_SIZE]);

/* Appends a unit's zstd frame to the current chunk, and flushes that once it is full. */
int unit_index_pack(struct unit_index *unit_index, const struct chunk_row *row,
                    const uint8_t *frame);

/* Writes the current chunk to the store, with fsync(), and records the locations of its units. */
int unit_index_flush(struct unit_index *unit_index);

/* Writes a copy of the manifest in `fd` as the image `name`, atomically. Units that the index knows
 * get its locations. If the name is taken and `replaces` is not set, gives -EEXIST and logs
 * nothing. */
int unit_index_publish(struct unit_index *unit_index, int fd, const char *name, bool replaces);
