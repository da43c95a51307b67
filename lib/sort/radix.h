/* Sorting in memory. */
#pragma once

#include "lib/base/util.h"

#define TUPLE_WORDS 3

/* Ordered by its words, the first foremost. */
struct tuple {
    uint64_t word[TUPLE_WORDS];
};

static inline bool tuple_less(const struct tuple *left, const struct tuple *right)
{
    if (left->word[0] != right->word[0])
        return left->word[0] < right->word[0];
    if (left->word[1] != right->word[1])
        return left->word[1] < right->word[1];
    return left->word[2] < right->word[2];
}

/* In place, and in linear time whatever the input. */
void radix_sort(struct tuple *tuples, size_t count);
