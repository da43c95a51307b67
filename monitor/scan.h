/* The scan, which is the first step of each round. It takes the files that the walk has marked
 * FILE_CHANGED, has them hashed (pipeline.h), and logs the blocks that differ from their block
 * lists. */
#pragma once

#include "monitor/read_order.h"

/* The progress of a scan across rounds. Starts as all zero. */
struct scan_progress {
    struct read_order order;
    uint64_t bytes_done, bytes_total;
    uint64_t bytes_allocated; /* the total, without the holes of large files */
    bool was_read;            /* most of the last round's hashes came from reading */
    bool was_streamed;        /* its last whole slice was read into large folios */
    bool finished;
};

/* Continues until about `blocks` blocks are scanned, at most twice that, or until no changed file
 * is left. Files that cannot be read are skipped. After -ECANCELED, what was read is recorded. */
int scan_some(struct scan_ctx *ctx, struct scan_progress *progress, uint64_t blocks);

/* Sets the totals of `progress` to those of the files to read. */
int scan_measure(const struct scan_ctx *ctx, struct scan_progress *progress);
