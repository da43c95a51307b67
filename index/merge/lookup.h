/* Looking up single hashes in the index, for match extension, local sources and imports. Changes
 * that wait in write logs are not seen. A concurrent merge can make a lookup fail with
 * ERROR_DAMAGED or -ESTALE. For many hashes, a batch is cheaper. */
#pragma once

#include "index/shard/view.h"

struct lookup {
    uint64_t hash;
    uint64_t own;         /* a location for `has_own`, or 0 */
    uint64_t entries_max; /* the search ends once it has counted more */

    /* If set, only a file for which this gives 1 can be `file` or `last_file`. */
    int (*accepts)(void *context, uint64_t file);
    /* If set, it gets the location of each entry of a file. It returns 0 or an error. */
    int (*visit)(void *context, uint64_t location);
    void *context;
    uint64_t last_file_after; /* `last_file` is chosen among the entries after so many */
};

struct lookup_hits {
    uint64_t slot, file; /* the first location of each kind, or 0 */
    uint64_t last_file;
    uint64_t slots, files; /* counts of entries */
    bool has_own;
};

/* Counts the entries of one hash. Opens its shard for each call. */
int lookup_hash(const struct index *index, const struct lookup *lookup, struct lookup_hits *hits);

/* The same for hashes in rising order, with the shard kept open. Starts as all zero but for
 * `index`. */
struct lookup_cursor {
    const struct index *index;
    struct view *view;
    uint64_t end; /* of the view's range */
};

int lookup_cursor_find(struct lookup_cursor *cursor, const struct lookup *lookup,
                       struct lookup_hits *hits);
void lookup_cursor_close(struct lookup_cursor *cursor);
