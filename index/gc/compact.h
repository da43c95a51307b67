/* Where only whole allocations are freed, the few blocks that outlive a file keep all the rest of
 * it allocated. Compaction moves those blocks elsewhere, for all their users. */
#pragma once

#include "index/sort/sorter.h"
#include "lib/state/work.h"

/* Compacts each suspect, from suspect_allocation(), if that pays and all its users may be changed.
 * One that only the arena uses is released. */
int compact_allocations(struct work *work, struct sorter *suspects);
