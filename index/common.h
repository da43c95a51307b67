/* The common set: the most referenced blocks of the files under `share-between = common`. They are
 * listed under their plain hash, and so match across domains. All others have private keys. A pass
 * ranks the blocks from the block lists, without reading any data. */
#pragma once

#include "index/stages.h"

/* Counts the references anew, and logs each block that enters or leaves the set. */
int common_rank(struct indexer *indexer);

/* The same, if the scope has that mode, and 1% of the blocks or the setting has changed. */
int common_rank_if_due(struct indexer *indexer);
