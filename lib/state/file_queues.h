/* The queues of files that wait to be read or logged. They are partial indexes of the table
 * `files`. Rows that a remote host owns are left out, unless a function says otherwise. */
#pragma once

#include "lib/state/catalog.h"
#include "lib/state/files.h"

/* Inclusive limits on a row's `due`. */
struct due_range {
    uint64_t min, max;
};

/* In the order of rank and ID. All zero is before the first file. */
struct queue_position {
    int64_t rank;
    uint64_t id;
};

/* The sum of the sizes of the changed files, and the same without the holes of the large ones. */
int files_sum_to_read(struct catalog *catalog, struct due_range due, uint64_t *bytes,
                      uint64_t *allocated);

/* Returns 1 and the changed file that follows `*position`. */
int files_next_to_read(struct catalog *catalog, struct due_range due,
                       struct queue_position *position);

/* Gives up to `capacity` of the large changed files that follow `after` and are in the directory of
 * `file`. Returns their number. In a large directory it does not find them all. */
int files_siblings_to_read(struct catalog *catalog, struct due_range due, uint64_t file,
                           struct queue_position after, struct queue_position *siblings,
                           size_t capacity);

/* As files_next_to_read(), for changed files of at least `size_min` bytes, whatever their owner and
 * `due`. */
int files_next_large_changed(struct catalog *catalog, uint64_t size_min,
                             struct queue_position *position);

/* The same, changed or not, but only for files not of RANK_SMALL, and in the order of their IDs. */
int files_next_large(struct catalog *catalog, uint64_t size_min, struct queue_position *position);

/* Returns 1, the next file after `*id` whose blocks are to be logged again, and the flags that ask
 * for it: FILE_UNINDEXED of any host, and FILE_YOUNG if it is due by `due_max`. */
int files_next_to_log(struct catalog *catalog, uint64_t due_max, uint64_t *id, unsigned *flags);

/* Counts the files that wait to be read or shared. A `host` other than 0 leaves out those that
 * other hosts own. */
int files_pending(struct catalog *catalog, uint64_t host, uint64_t *count);

/* The earliest `due` after `after`, or 0. */
int files_next_due(struct catalog *catalog, uint64_t after, uint64_t *due);
