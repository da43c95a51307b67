/* Looking up single hashes in the index. Changes that wait in write logs are not seen, and nobody
 * may be merging meanwhile. For many hashes, a batch is cheaper. */
#pragma once

#include "index/shard/shard.h"

struct lookup {
    uint64_t hash;
    uint64_t own;         /* a location to look out for, or 0 */
    uint64_t entries_max; /* the search ends once it has counted more */
};

struct holders {
    uint64_t slot, file; /* the first location of each sort, or 0 */
    uint64_t slots, files;
    bool has_own;
};

int lookup_hash(const struct index *index, const struct lookup *lookup, struct holders *holders);
