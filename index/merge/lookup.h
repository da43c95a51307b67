/* Looking up single hashes in the index. Changes that wait in write logs are not seen, and nobody
 * may be merging meanwhile. For many hashes, a batch is cheaper. */
#pragma once

#include "index/shard/view.h"

struct lookup {
    uint64_t hash;
    uint64_t own;         /* a location to look out for, or 0 */
    uint64_t entries_max; /* the search ends once it has counted more */

    /* If set, only a file for which this gives 1 can be `file`, and `last_file` is wanted too. */
    int (*accepts)(void *context, uint64_t file);
    void *context;
    uint64_t last_file_after; /* so many files; for fewer, it is 0 */
};

struct holders {
    uint64_t slot, file; /* the first location of each sort, or 0 */
    uint64_t last_file;
    uint64_t slots, files;
    bool has_own;
};

int lookup_hash(const struct index *index, const struct lookup *lookup, struct holders *holders);

/* The same for hashes that rise. Starts as all zero but for `index`. */
struct finder {
    const struct index *index;
    struct view *view;
    uint64_t end; /* of the view's range */
};

int finder_find(struct finder *finder, const struct lookup *lookup, struct holders *holders);
void finder_close(struct finder *finder);
