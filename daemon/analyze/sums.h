/* Sums values by a two-word key, in bounded memory. A direct-mapped table absorbs frequent keys,
 * and evicted sums go to an external sorter. */
#pragma once

#include "lib/sort/sorter.h"

/* All zero is empty. */
struct sums {
    struct tuple *table;
    size_t capacity;
    struct sorter *sorter;
};

/* `directory` takes the sorter's spills. Needs sums_free() even after a failure. */
int sums_init(struct sums *sums, int directory, size_t memory);
void sums_free(struct sums *sums);

/* Adds `value` to the sum for the key (first, second). */
int sums_add(struct sums *sums, uint64_t first, uint64_t second, uint64_t value);

/* Returns 1 and the next key in order, with its sum as the third word, or 0 at the end. Nothing may
 * be added after the first call. */
int sums_next(struct sums *sums, struct tuple *sum);
