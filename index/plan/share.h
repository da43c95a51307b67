/* The plan: matches, taken file by file and allocation by allocation. */
#pragma once

#include "index/sort/sorter.h"
#include "lib/state/work.h"

/* Shares what is worth it of the join's matches, and adds to `marks` what is to be remembered. */
int share_matches(struct work *work, struct sorter *matches, struct sorter *marks);
