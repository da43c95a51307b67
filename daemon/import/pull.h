/* Filling a destination from an image store. */
#pragma once

#include "daemon/import/destination.h"
#include "daemon/store/store.h"

struct pull {
    struct store *store;
    int manifest; /* a copy that has been checked */
    struct manifest_header header;
    bool is_device;
    uint64_t bytes_resumed; /* that were there already */
};

/* For `fill`, with a struct pull as the context. */
int pull_fill(struct destination *destination);
