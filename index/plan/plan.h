/* The plan: matches, taken file by file and allocation by allocation. */
#pragma once

#include "lib/sort/sorter.h"
#include "lib/task/task.h"

/* Shares what is worth it of the join's matches, and adds to `marks` what is to be remembered.
 * `*finished` is how far an earlier call came with the same matches, or 0. It is kept up to date.
 */
int share_matches(struct work *work, struct sorter *matches, struct sorter *marks,
                  uint64_t *finished);
