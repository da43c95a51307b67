/* Reads the changed files under the paths of a pass, and logs their changed blocks. */
#pragma once

#include "lib/state/file_queues.h"
#include "lib/task/task.h"
#include "monitor/ctx.h"

/* How far reading has come. Starts as all zero. */
struct scan {
    struct queue_position last; /* the last file that was begun */
    uint64_t bytes_done, bytes_total;
    bool finished;
};

/* Reads on until about `blocks` blocks are hashed, or no changed file is left. */
int scan_some(struct scan_ctx *ctx, struct scan *scan, uint64_t blocks);

/* Sets `scan->bytes_total`, and gives the same sum without the holes of large files. */
int scan_measure(const struct scan_ctx *ctx, struct scan *scan, uint64_t *allocated);
