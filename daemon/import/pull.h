/* Fills a destination from an image store, for `dedupctl image pull`. */
#pragma once

#include "daemon/import/destination.h"
#include "daemon/store/store.h"

struct pull {
    struct store *store;
    int manifest; /* a verified copy, from fetch_manifest() */
    struct manifest_header header;
    bool is_device;
    uint64_t bytes_resumed; /* found in the destination, and not fetched */
};

/* The `fill` of a destination whose context is a struct pull. */
int pull_fill(struct destination *destination);
