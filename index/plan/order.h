/* The order in which files are shared: the largest savings first, in case time runs out. */
#pragma once

#include "index/sort/sorter.h"

#define LEADING_FILES_MAX 64

/* These come first. All other files follow in the order of their IDs. */
struct leading_files {
    uint64_t ids[LEADING_FILES_MAX];
    size_t count;
};

/* Picks, of the files with at least `matches_min` matches, those with the most. With
 * `sources_first`, one that is another's source comes before it: an allocation cannot be rewritten
 * once others refer to it. */
int order_files(struct sorter *matches, uint64_t matches_min, bool sources_first,
                struct leading_files *leading);

bool order_is_leading(const struct leading_files *leading, uint64_t id);
