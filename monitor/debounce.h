/* When the daemon reads a changed file. It waits until the writes have stopped, and then reads
 * while the data is still in the page cache. A file that keeps changing is read with exponential
 * backoff, which shows which of its blocks stay the same. */
#pragma once

#include "lib/task/pass_env.h"

#define DEBOUNCE_MS UINT64_C(1000)

/* True if the file is to be read now. Otherwise it sets `row->due`, and the caller saves the
 * row. */
bool debounce_is_due(const struct pass_env *env, struct file_row *row, const struct statx *info,
                     uint64_t now);

/* Which blocks of a file have reached min-age, and so may go into the write log. */
struct loggable {
    bool new_blocks;   /* those that have changed since the last read */
    bool young_blocks; /* those that are ENTRY_YOUNG and have kept their hash */
    bool has_pause;    /* see logs_has_pause() */
};

/* Call it when reading begins. Updates `since`, `pause` and `due`; the caller saves the row. */
struct loggable debounce_begin(const struct pass_env *env, struct file_row *row,
                               const struct statx *info, uint64_t now);

/* Call it after debounce_begin() if all of the file has to be read, however little has changed. If
 * it keeps changing, its pause grows with its size. */
void debounce_limit_rereading(const struct pass_env *env, struct file_row *row,
                              const struct statx *info);

/* Sleeps until CLOCK_REALTIME_COARSE has passed the file's ctime, for about 20 ms at most. The
 * kernel takes timestamps from that clock, so a write in the same tick would leave them
 * unchanged. */
void debounce_await_tick(const struct statx *info);
