/* `dedupctl image push`: cuts an image into units, packs the new ones into chunks, and writes its
 * hints and its manifest. */
#pragma once

#include "daemon/store/store.h"
#include "lib/fs/input.h"

struct push {
    struct store *store; /* open with STORE_ADD */
    struct input *input;
    const char *name;
    int level; /* of zstd */
    bool replaces;
    size_t memory;
    void (*on_progress)(void *context, uint64_t done, uint64_t total);
    void *context;

    /* Results. */
    struct manifest_header header;
    uint64_t bytes_new;     /* of the units that the store lacked, uncompressed */
    uint64_t bytes_written; /* to the store */
};

/* An existing image of that name is replaced only if its content is equal or `replaces` is set.
 * Logs any error but -ENOMEM and -ECANCELED. */
int push_image(struct push *push);
