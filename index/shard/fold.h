/* Committing a shard's newest run. */
#pragma once

#include "index/shard/shard.h"

/* `shard` is as it was loaded, with one more run in front. Folds that run with the older ones that
 * are not much larger, splits the shard if it has grown too large, and commits. So a small batch
 * never rewrites a large index, and each entry is rewritten a logarithmic number of times.
 *
 * The new run is the index's from here on, also after a failure. */
int shard_commit(const struct index *index, const struct shard *shard);
