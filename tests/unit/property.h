/* Property tests compare code with a simple model, on many random inputs.
 *
 * Each case has a seed and an empty directory of its own. SEED in the environment sets the first
 * seed, and CASES the number of consecutive seeds. */
#pragma once

#include "tests/unit/support.h"

struct property {
    void (*check)(int dir);
    uint64_t cases;
};

#define property_test(check, cases)                                              \
    {                                                                            \
#check, property_run, property_enter, property_leave, &(struct property) \
        {                                                                        \
            check, cases                                                         \
        }                                                                        \
    }

int property_enter(void **state);
void property_run(void **state);

/* Prints the seed of a case that has failed. */
int property_leave(void **state);

/* Below `limit`, and as likely to have few digits as many. */
uint64_t random_size(uint64_t limit);

static inline bool one_in(uint64_t count)
{
    return random_below(count) == 0;
}

struct random_path {
    char text[32];
};

/* A relative path of up to four names from a small set, so that paths often nest. May be empty. */
struct random_path random_path(void);

/* For qsort() on tuples, without the code under test. */
int order_tuples(const void *left, const void *right);
