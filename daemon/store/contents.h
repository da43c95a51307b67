/* Lists, syncs and measures the files of a store that is a directory. These log nothing. */
#pragma once

#include "daemon/store/store.h"

/* Visits each image in strcmp() order, until `visit` fails. */
int store_each_image(const struct store *store, int (*visit)(const char *name, void *context),
                     void *context);

/* Visits each chunk in no fixed order, until `visit` fails. */
int store_each_chunk(const struct store *store, chunk_visitor visit, void *context);

/* Calls fsync() on every directory of the store. A killed push may have linked a chunk without
 * syncing its directory, and a new manifest must not refer to a chunk that a power cut can lose. */
int store_sync(const struct store *store);

/* Unlinks the temporary files of killed processes. The store must be open with STORE_REMOVE, whose
 * exclusive flock() proves that no push is writing one. */
int store_remove_tempfiles(const struct store *store);

/* Unlinks each hint file unless `is_needed` returns 1 for the start of its image's digest. */
int store_remove_hints(const struct store *store, chunk_visitor is_needed, void *context);

/* Sums the file sizes of all chunks, manifests and hints. */
int store_size(const struct store *store, uint64_t *bytes);
