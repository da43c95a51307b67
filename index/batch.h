/* A batch: the changes of some write logs, sorted as the index is. */
#pragma once

#include "index/sort/sorter.h"
#include "lib/state/writelog.h"

/* Adds a change. Of two changes to one entry, the later counts. */
int batch_add(struct sorter *batch, const struct change *change);

/* After sorter_seek() to a hash: returns 1 and the next change with a hash below `end`, or 0. */
int batch_next(struct sorter *batch, uint64_t end, struct change *change);

/* Adds the oldest logs: at least one, and more while they stay within `entries_max`. `*last` is the
 * ID of the last one taken, or 0 if there is none. */
int batch_load(struct sorter *batch, struct catalog *catalog, int logs, uint64_t entries_max,
               uint64_t *last);

/* Drops those logs from the catalog, once all that they asked for is done. */
int batch_retire(struct catalog *catalog, uint64_t last);
