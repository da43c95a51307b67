/* Match extension, which works while a batch is loaded. Once a lookup has found the source of one
 * new block, the block lists give those of its neighbours. So a long duplicate range costs one
 * lookup. It finds the same sources as the join would. */
#pragma once

#include "index/merge/join.h"
#include "lib/state/catalog.h"

/* What extension works with. No other host may be using any of it. */
struct extension {
    struct catalog *catalog;
    int logs;
    const struct index *index;
    const struct join_rules *rules;
    struct sorter *matches;
};

/* Filters the changes on their way from the write logs into a batch. */
struct extender;

/* `*made` stays NULL if extension would save nothing, or could find other sources than the join. */
int extender_new(const struct extension *extension, struct sorter *batch, struct extender **made);
void extender_free(struct extender *extender);
DEFINE_CLEANUP(struct extender *, extender_free)

/* As batch_add(), but an add may get its match now and enter the batch as CHANGE_KNOWN. */
int extender_add(struct extender *extender, const struct change *change);

/* Adds what it still holds to the batch, and tells how many matches it has made in all. */
int extender_finish(struct extender *extender, uint64_t *matches);
