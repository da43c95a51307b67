/* The order in which the planner takes files, each with its ranges.
 *
 * The *leading* files, those with the most matches, go first in case time runs out. The others are
 * ordered by their source, so that the copies of one file follow each other. A file comes after its
 * sources, since rewriting a btrfs disk extent frees nothing once other files refer to it. */
#pragma once

#include "index/dedupe/ranges.h"

struct plan_order_rules {
    uint64_t leading_matches_min;
    bool sources_first; /* among the leading files too */
};

/* Joins the matches into ranges, and adds those to `order`. */
int plan_order_fill(struct sorter *matches, const struct volume *volume,
                    const struct plan_order_rules *rules, struct sorter *order);

/* After sorter_seek() to 0: the file whose ranges come next, or NO_FILE at the end. */
uint64_t plan_order_file(const struct sorter *order);

/* Returns 1 and the next range, if that is in `file`. */
int plan_order_read(struct sorter *order, const struct volume *volume, uint64_t file,
                    struct dedupe_range *range);
