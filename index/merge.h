/* Merging a batch into the index. */
#pragma once

#include "index/join.h"

/* Applies the batch's changes that fall in one shard, and adds what follows from them to
 * `findings`. Applying them again finds the same. */
int merge_shard(const struct index *index, struct hash_range range, struct sorter *batch,
                const struct join_rules *rules, const struct findings *findings);
