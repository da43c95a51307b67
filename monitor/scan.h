/* The scan, which is the first step of each round. It takes the files that the walk has marked
 * FILE_CHANGED, has them hashed (pipeline.h), and logs the blocks that differ from their block
 * lists. */
#pragma once

#include "lib/state/file_queues.h"
#include "monitor/ctx.h"

/* The progress of a scan across rounds. Starts as all zero. */
struct scan_progress {
    struct queue_position last; /* the last file that was submitted in full, or passed over */
    uint64_t bytes_done, bytes_total;
    bool finished;
};

/* Continues until about `blocks` blocks are scanned, at most twice that, or until no changed file
 * is left. Files that cannot be read are skipped. After -ECANCELED, what was read is recorded. */
int scan_some(struct scan_ctx *ctx, struct scan_progress *progress, uint64_t blocks);

/* Sets `progress->bytes_total` to the size of the files to read. `*allocated` is that sum without
 * the holes of large files. */
int scan_measure(const struct scan_ctx *ctx, struct scan_progress *progress, uint64_t *allocated);
