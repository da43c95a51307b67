/* Asking a store for one of its files, or for a range of it. */
#pragma once

#include "lib/base/util.h"

struct fetch_range {
    const char *path;    /* from the top of the store */
    uint64_t start, end; /* an `end` of 0 asks for all of it */
    bool is_fresh;       /* it can change, so caches must ask the server */

    /* Takes the bytes at an offset in the file, in order. They start at `start`, or at 0 if the
     * server ignores ranges, and start again with each try. Returns 0, or 1 if it wants no more. */
    int (*take)(void *context, uint64_t offset, const uint8_t *bytes, size_t size);
    void *context;
};
