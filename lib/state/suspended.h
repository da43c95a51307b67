/* Work that a stop has suspended: its position, and the sorters that hold its results so far. It is
 * a record `NAME`, and a file `NAME.N` for each sorter. Losing them only makes the work restart. */
#pragma once

#include "lib/sort/sorter.h"

#define SUSPENDED_SORTERS_MAX 5

struct suspended {
    int directory;
    char name[40];
    uint64_t key; /* a digest of all that must be the same for the work to resume */
    uint64_t *numbers;
    size_t count;
    struct sorter *sorters[SUSPENDED_SORTERS_MAX]; /* NULL for one that is not needed */
};

/* Commit what the position rests on first. If space is short, it saves nothing and returns 0. */
int suspended_save(const struct suspended *work);

/* Returns 1 if it has filled the numbers and the sorters, which must be new. Otherwise they are
 * unchanged, and files that cannot be used are removed. */
int suspended_load(const struct suspended *work);

int suspended_remove(const struct suspended *work);
