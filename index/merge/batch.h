/* A batch: the changes of some write logs, sorted by hash and location as the index is. Loading one
 * is the indexer's first step. */
#pragma once

#include "index/merge/extend.h"
#include "lib/sort/sorter.h"
#include "lib/state/catalog.h"
#include "lib/state/writelog.h"

/* Adds a change. Of two changes to one entry, the later counts. */
int batch_add(struct sorter *batch, const struct change *change);

/* After sorter_seek() to a hash: returns 1 and the next change with a hash below `end`, or 0. */
int batch_next(struct sorter *batch, uint64_t end, struct change *change);

/* Which logs a batch is made of, and how far its plan has come. */
struct batch_span {
    uint64_t last_log; /* its ID, or 0 if there was none */
    uint64_t entries;  /* in all of them */
    uint64_t finished; /* see share_matches() */
    uint64_t extended; /* matches that were found by extension */
};

/* Where a batch's changes come from. */
struct batch_source {
    struct catalog *catalog;
    int logs;
    uint64_t host; /* whose logs, or 0 for all of them, whatever was paused */
    /* Logs of different hosts are merged in any order. This drops each change that the block list
     * contradicts by now, so that the order does not matter. */
    bool checks_lists;
    const struct extension *extension; /* or NULL; not used if lists are checked */
};

/* Adds the oldest logs: at least one, and more while they stay within `entries_max`. A batch that
 * was paused is made of the same logs again. */
int batch_load(struct sorter *batch, const struct batch_source *source, uint64_t entries_max,
               struct batch_span *span);

/* Records that the batch is about to be merged. Returns 1 if it was merged before, and the index
 * may hold later changes too: see `rematches_all` in join.h. */
int batch_note_merge(struct catalog *catalog, uint64_t host, bool is_only_host,
                     const struct batch_span *span);

/* Records how far the plan has come, if a replay will find the same matches. */
int batch_pause(struct catalog *catalog, const struct batch_span *span);

/* Deletes the logs' rows. Call it once all work that follows from them is done. */
int batch_complete(struct catalog *catalog, uint64_t host, const struct batch_span *span);
