/* Sums by a key of two words, in fixed memory. Those in frequent use stay in a table, and what is
 * pushed out of it is added up by a sorter. */
#pragma once

#include "lib/sort/sorter.h"

/* All zero is empty. */
struct sums {
    struct tuple *table;
    size_t capacity;
    struct sorter *sorter;
};

int sums_init(struct sums *sums, int directory, size_t memory);
void sums_free(struct sums *sums);

int sums_add(struct sums *sums, uint64_t first, uint64_t second, uint64_t value);

/* Ends the adding. Returns 1 and the next key, in order, with its sum as the third word. */
int sums_next(struct sums *sums, struct tuple *sum);
