/* Reads the changed files under the paths of a pass, and logs their changed blocks. */
#pragma once

#include "lib/task/task.h"

/* How far reading has come. Starts as all zero. */
struct scan {
    int64_t rank; /* of the last file that was taken on, if `id` is not 0 */
    uint64_t id;
    uint64_t bytes_done, bytes_total;
    bool finished;
};

/* Reads on until about `blocks` blocks are hashed, or no changed file is left. */
int scan_some(struct work *work, struct scan *scan, uint64_t blocks);
