/* The ranges of a slice that the scan has found on a holder's blocks, and that are to be stored as
 * rows of lib/state/reflinks.h instead of as hashes. Other slices are recorded between the finding
 * and the storing, so each range is checked against the holder's list when it is stored. */
#pragma once

#include "lib/state/reflinks.h"
#include "monitor/ctx.h"

struct slice_scan;

/* All zero is empty. */
struct slice_reflinks {
    struct found_reflink {
        struct reflink reflink;
        uint32_t digest; /* in the holder's layout; LAYOUT_NONE for an arena */
    } * items;
    size_t count, capacity;
};

/* Adds a block, after those before it. */
int slice_reflinks_add(struct slice_reflinks *found, uint64_t location, uint64_t holder,
                       uint32_t digest);

/* Replaces the rows of the scan's slice, and clears the hashes that they stand for in its job. */
int slice_reflinks_store(struct scan_ctx *ctx, struct slice_scan *scan);
