/* The catalog's table `reflinks`. A row says that a range of a file lies on the same disk blocks as
 * a range of its *holder*, another file or an arena. Only the holder's block list has the hashes,
 * and only its blocks are in the index. So state grows with extents, and not with their references.
 *
 * A range lies within one slice of its file. lib/task/reflinked_ranges.h keeps the rows true. */
#pragma once

#include "lib/state/catalog.h"

/* A shorter range takes less space in a block list and the index than as a row. */
#define REFLINK_BLOCKS_MIN 8

struct reflink {
    uint64_t start; /* a location */
    uint64_t count;
    uint64_t holder; /* the location in the holder that corresponds to `start` */
};

int reflinks_add(struct catalog *catalog, const struct reflink *reflink);

/* Returns 1 if there is any row. */
int reflinks_has_any(struct catalog *catalog);

/* Removes the rows that start between two locations. `end` is exclusive here and below. */
int reflinks_delete(struct catalog *catalog, uint64_t start, uint64_t end);

/* Returns 1 and the first row that starts between two locations. */
int reflinks_first(struct catalog *catalog, uint64_t start, uint64_t end, struct reflink *reflink);

/* Returns 1 if any row names a holder's block between two locations. It then splits rows, so that
 * each lies wholly inside or outside. */
int reflinks_isolate_held(struct catalog *catalog, uint64_t start, uint64_t end);

/* These take the rows whose `holder` is between two locations. The first two return 1 and any such
 * row, or that of the file with the highest ID. The last makes `start` correspond to `holder`. */
int reflinks_any_held(struct catalog *catalog, uint64_t start, uint64_t end,
                      struct reflink *reflink);
int reflinks_last_held(struct catalog *catalog, uint64_t start, uint64_t end,
                       struct reflink *reflink);
int reflinks_change_holder(struct catalog *catalog, uint64_t start, uint64_t end, uint64_t holder);

int reflinks_clear(struct catalog *catalog);
