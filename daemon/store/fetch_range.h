/* One read of a store's file or of a byte range in it, from a directory or over HTTP. */
#pragma once

#include "lib/base/util.h"

struct fetch_range {
    const char *path;     /* relative to the store */
    uint64_t start, end;  /* `end` is exclusive; 0 means the whole file */
    bool must_revalidate; /* the file can change: send "Cache-Control: no-cache" */

    /* Receives the bytes in order, with their offset in the file. They begin at `start`, or at 0 if
     * the server ignores Range, and begin again on each retry. Returns 0, 1 to end the transfer
     * early, or an error. */
    int (*on_data)(void *context, uint64_t offset, const uint8_t *bytes, size_t size);
    void *context;
};
