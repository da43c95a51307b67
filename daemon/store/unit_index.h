/* The ledger: where a store has each unit. It is a temporary database, so its size costs no
 * memory. New chunks are packed through it. These log what is wrong with the store. */
#pragma once

#include "daemon/store/chunk.h"
#include "daemon/store/store.h"
#include "lib/state/catalog.h"

struct unit_index {
    struct store *store;
    struct catalog *catalog;
    struct sha256 *sha;
    uint64_t bytes_written;
    struct whole_chunk old; /* that is being examined */

    /* The chunk that is being packed. */
    struct chunk_table table;
    size_t packed;
    uint8_t bytes[CHUNK_TABLE_MAX + CHUNK_SIZE_MAX];
};

/* It starts empty. */
int unit_index_new(struct store *store, struct unit_index **made);
void unit_index_free(struct unit_index *unit_index);
DEFINE_CLEANUP(struct unit_index *, unit_index_free)

/* Enters the units of all the store's chunks. A damaged chunk is left out, with a warning. */
int unit_index_load(struct unit_index *unit_index);

/* Returns 1 if the unit was not entered before, or is in a damaged chunk. It must then be packed.
 */
int unit_index_claim(struct unit_index *unit_index, const uint8_t name[SHA256_SIZE]);

/* Adds a unit's frame to the next chunk, and writes that once it is full. */
int unit_index_pack(struct unit_index *unit_index, const struct chunk_row *row,
                    const uint8_t *frame);

/* Writes the chunk that is being packed. */
int unit_index_flush(struct unit_index *unit_index);

/* Publishes a copy of the manifest in `fd` as that image, with each unit where the ledger has it,
 * if it has. Without `replaces`, gives -EEXIST and logs nothing if the name is taken. */
int unit_index_publish(struct unit_index *unit_index, int fd, const char *name, bool replaces);
