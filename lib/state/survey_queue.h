/* What is left to do of the search for dead space on btrfs: the catalog's tables `survey_files` and
 * `survey`. index/gc/survey.h does the search. */
#pragma once

#include "lib/state/catalog.h"

/* Consecutive file IDs. They need not all have a file. */
struct survey_range {
    uint64_t first, last;
    uint64_t offset; /* how much of the first file is done, in bytes */
};

/* Queues the files of a range, so that all their extents are looked at. */
int survey_queue_add(struct catalog *catalog, struct survey_range range);

static inline int survey_queue_add_file(struct catalog *catalog, uint64_t id)
{
    return survey_queue_add(catalog, (struct survey_range){id, id, 0});
}

static inline int survey_queue_add_all(struct catalog *catalog)
{
    return survey_queue_add(catalog, (struct survey_range){1, INT64_MAX - 1, 0});
}

/* Queues the files that wait to be read, and are due by `due_max`. */
int survey_queue_add_changed(struct catalog *catalog, uint64_t due_max);

/* Removes the range with the lowest IDs, and returns 1, or 0 if the queue is empty. What is not
 * done by the next commit must be added again. */
int survey_queue_take(struct catalog *catalog, struct survey_range *range);

struct survey_position {
    /* The extent tree has been searched for the changes of all transactions up to `since`, which is
     * 0 before the first survey. Below `address`, it has been for those up to `until` too. */
    uint64_t since, until, address;
    uint64_t audited; /* rows of `disk_extents` below this address were just found to exist */
};

int survey_position_load(struct catalog *catalog, struct survey_position *position);
int survey_position_save(struct catalog *catalog, const struct survey_position *position);

/* The number of rows in `files`, and the sum of the sizes of the regular files. */
int survey_sum_files(struct catalog *catalog, uint64_t *count, uint64_t *bytes);
