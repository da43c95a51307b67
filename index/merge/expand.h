/* A destination's blocks are freed only if the files that are reflinked to them move too. Those
 * files' ranges are not in the index if they name the destination as their holder, so they are
 * expanded between the merge and the plan: see lib/task/reflinked_ranges.h. */
#pragma once

#include "lib/sort/sorter.h"
#include "lib/task/task.h"

/* Returns 1 if it has logged blocks, which a new merge must match before the plan is made. */
int expand_destinations(struct task *task, struct sorter *matches);
