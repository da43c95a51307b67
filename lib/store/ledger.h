/* The ledger: where a store has each unit. It is a temporary database, so its size costs no
 * memory. New chunks are packed through it. These log what is wrong with the store. */
#pragma once

#include "lib/state/catalog.h"
#include "lib/store/chunk.h"
#include "lib/store/store.h"

struct ledger {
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
int ledger_new(struct store *store, struct ledger **made);
void ledger_free(struct ledger *ledger);
DEFINE_CLEANUP(struct ledger *, ledger_free)

/* Enters the units of all the store's chunks. A damaged chunk is left out, with a warning. */
int ledger_load(struct ledger *ledger);

/* Returns 1 if the unit was not entered before, or is in a damaged chunk. It must then be packed.
 */
int ledger_claim(struct ledger *ledger, const uint8_t name[SHA256_SIZE]);

/* Adds a unit's frame to the next chunk, and writes that once it is full. */
int ledger_pack(struct ledger *ledger, const struct chunk_row *row, const uint8_t *frame);

/* Writes the chunk that is being packed. */
int ledger_flush(struct ledger *ledger);

/* Publishes a copy of the manifest in `fd` as that image, with each unit where the ledger has it,
 * if it has. Without `replaces`, gives -EEXIST and logs nothing if the name is taken. */
int ledger_publish(struct ledger *ledger, int fd, const char *name, bool replaces);
