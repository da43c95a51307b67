/* Reading a store's files, from a directory or from a server. These log any error, as
 * store_explain() does. */
#pragma once

#include "daemon/store/store.h"

/* For one thread at a time. */
struct fetcher {
    struct store *store;
    struct http http;
};

/* `is_cancelled` ends a wait for the server. */
struct fetcher fetcher_for(struct store *store, const atomic_bool *is_cancelled);
void fetcher_close(struct fetcher *fetcher);

/* Puts at least the bytes of a chunk from `start` up to `*end` at the same offsets of `buffer`,
 * which has room for CHUNK_SIZE_MAX. `*end` grows if the server has sent more. */
int fetch_range(struct fetcher *fetcher, const uint8_t chunk[CHUNK_NAME_SIZE], uint32_t start,
                uint32_t *end, uint8_t *buffer);

/* Copies an image's manifest to an empty file, where it cannot change, and checks all of it. */
int fetch_manifest(struct store *store, const char *name, int fd, struct manifest_header *header);
