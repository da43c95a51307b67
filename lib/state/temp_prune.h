/* The temporary database behind daemon/store/prune.h: the units that manifests refer to, the chunks
 * in the store, and the chunks to delete. Errors are as for catalog_open_temporary(). */
#pragma once

#include "lib/state/catalog.h"
#include "lib/state/unit_location.h"

/* Creates the empty database. The caller closes it with catalog_close(). */
int temp_prune_open(struct catalog **opened);

/* Records that a manifest refers to the unit at that location. A repeat is ignored. */
int temp_prune_add_needed(struct catalog *prune, const uint8_t name[SHA256_SIZE],
                          const struct unit_location *location);

/* Returns 1 if a manifest refers to a unit with both that name and that location. */
int temp_prune_is_needed(struct catalog *prune, const uint8_t name[SHA256_SIZE],
                         const struct unit_location *location);

/* Counts the distinct units of a chunk that manifests refer to. */
int temp_prune_count_needed(struct catalog *prune, const uint8_t chunk[CHUNK_NAME_SIZE],
                            uint64_t *count);

/* Records that the store has a file for the chunk. */
int temp_prune_add_chunk(struct catalog *prune, const uint8_t chunk[CHUNK_NAME_SIZE]);

/* Visit the recorded chunks that hold no needed unit, and those that hold at least one. */
int temp_prune_each_unused(struct catalog *prune, chunk_visitor visit, void *context);
int temp_prune_each_used(struct catalog *prune, chunk_visitor visit, void *context);

/* Adds a chunk to the obsolete ones, at most once, or takes it out if it is among them. */
int temp_prune_set_obsolete(struct catalog *prune, const uint8_t chunk[CHUNK_NAME_SIZE],
                            bool is_obsolete);

/* Visits the obsolete chunks. */
int temp_prune_each_obsolete(struct catalog *prune, chunk_visitor visit, void *context);
