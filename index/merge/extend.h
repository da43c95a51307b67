/* Match extension. Once a lookup has found the source of one new block, the block lists tell those
 * of its neighbours, so a long run costs one lookup. It finds the sources that the join would. */
#pragma once

#include "index/merge/join.h"
#include "lib/state/catalog_private.h"

/* What extension works with. No other host may be using any of it. */
struct extension {
    struct catalog *catalog;
    int logs;
    const struct index *index;
    const struct join_rules *rules;
    struct sorter *matches;
};

/* Stands between the write logs and a batch. */
struct extender;

/* `*made` stays NULL if extension would save nothing, or could find other sources than the join. */
int extender_new(const struct extension *extension, struct sorter *batch, struct extender **made);
void extender_free(struct extender *extender);
DEFINE_CLEANUP(struct extender *, extender_free)

/* As batch_add(), but an add may get its match now and enter the batch as CHANGE_KNOWN. */
int extender_add(struct extender *extender, const struct change *change);

/* Adds what it still holds to the batch, and tells how many matches it has made in all. */
int extender_finish(struct extender *extender, uint64_t *matches);
