/* Committing a shard's newest table, the last step of a merge. *Folding* merges tables into one. */
#pragma once

#include "index/shard/shard.h"

/* `shard` is as it was loaded, with one more table in front. Folds that table with the older ones
 * that are not much larger, splits the shard if it has grown too large, and commits. So a small
 * batch never rewrites a large index, and each entry is rewritten a logarithmic number of times.
 *
 * The new table's file belongs to the index from here on, also after a failure. Different shards
 * may be committed in different threads. */
int shard_commit(const struct index *index, const struct shard *shard);
