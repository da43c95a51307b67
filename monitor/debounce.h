/* When to read a changed file. It is read soon after it goes quiet, while it is still cached. One
 * that never does is read at growing intervals, which shows which of its blocks have settled. */
#pragma once

#include "lib/task/pass_env.h"
#include "lib/task/task.h"

#define DEBOUNCE_MS UINT64_C(1000)

/* True if the file is to be read now. Otherwise sets `row->due`, and the row must be saved. */
bool debounce_is_due(const struct pass_env *env, struct file_row *row, const struct statx *info,
                     uint64_t now);

/* What min-age means for the blocks of a file that is read now. */
struct ripeness {
    bool new_blocks;   /* changed blocks may be shared at once */
    bool young_blocks; /* blocks that were young at the last reading, and are unchanged, may be */
};

/* Call it when reading begins. Notes that in the row. */
struct ripeness debounce_begin(const struct pass_env *env, struct file_row *row,
                               const struct statx *info, uint64_t now);

/* A write in the same clock tick as the last one would leave the stamp as it is. Once that tick is
 * over, whatever we do not see will move it. */
void debounce_await_tick(const struct statx *info);
