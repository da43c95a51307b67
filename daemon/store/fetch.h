/* Reads chunks, manifests and hints from a store, whether a directory or a web server. Errors are
 * logged through store_explain(). */
#pragma once

#include "daemon/store/hints.h"

/* Holds one HTTP connection. For one thread at a time. */
struct fetcher {
    struct store *store;
    struct http http;
};

/* Borrows both arguments. Setting `*is_cancelled` aborts a transfer or the wait before a retry. */
struct fetcher fetcher_for(struct store *store, const atomic_bool *is_cancelled);
void fetcher_close(struct fetcher *fetcher);

/* Reads bytes [start, *end) of a chunk to the same offsets of `buffer`, which holds CHUNK_SIZE_MAX.
 * `*end` grows if the server sends more, as one that ignores Range does. */
int fetch_range(struct fetcher *fetcher, const uint8_t chunk[CHUNK_NAME_SIZE], uint32_t start,
                uint32_t *end, uint8_t *buffer);

/* Copies an image's manifest to the empty file `fd`, and verifies the copy. Later reads use the
 * copy, since the store's file can be replaced at any time. */
int fetch_manifest(struct store *store, const char *name, int fd, struct manifest_header *header);

/* The same for one of its hint files. It logs nothing, and gives ERROR_UNREACHABLE if a server
 * refuses, as some do for a file that they lack. */
int fetch_hints(struct store *store, const struct manifest_header *image, enum sum_type type,
                int fd);
