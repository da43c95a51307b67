/* The common set: the most popular blocks of the files under `share-between = common`. They are
 * listed under their hash, and so match across domains. All others have private keys. */
#pragma once

#include "index/stages.h"
#include "lib/task/task.h"

/* Counts the references anew, and logs each block that enters or leaves the set. */
int common_rank(struct indexer *indexer);

/* The same, if the scope has that mode, and a hundredth of the blocks or the setting has changed.
 */
int common_rank_if_due(struct indexer *indexer);
