/* The blocks that have changes waiting in write logs. Their block lists are ahead of the index, so
 * match extension must not use them as sources. */
#pragma once

#include "lib/state/catalog.h"
#include "lib/state/writelog.h"

/* All zero is an empty set. */
struct pending {
    struct pending_range {
        uint64_t start, end; /* locations */
    } * ranges;              /* sorted and disjoint */
    size_t count, capacity;
    bool has_preference; /* some change is a CHANGE_PREFER */
};

/* Reads all logs. Returns 1, or 0 if their blocks are too scattered to be kept in memory. */
int pending_load(struct pending *pending, struct catalog *catalog, int logs);
void pending_free(struct pending *pending);

bool pending_has(const struct pending *pending, uint64_t location);
