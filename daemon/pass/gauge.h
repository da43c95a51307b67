/* How much space a pass has freed, and how much it may use. */
#pragma once

#include "lib/state/work.h"

/* Starts as all zero. */
struct gauge {
    bool started;
    struct fs_space before;
    uint64_t state_before;
};

struct gauge_reading {
    int64_t freed; /* net of state and metadata */
    int64_t saved; /* the part of it that came from sharing */
    bool measured; /* it is the filesystem's own figure */
};

/* Notes the free space and the size of the state. Costs no sync. */
int gauge_init(struct gauge *gauge, const struct site *site);

/* Syncs the filesystem and notes its free space, unless that was done. */
int gauge_start(struct gauge *gauge, const struct site *site);

/* Prefers the filesystem's figure. If that is far from what the extents tell, other programs have
 * written or deleted meanwhile, and the reckoning from the extents is given instead. */
int gauge_read(const struct gauge *gauge, const struct work *work, struct gauge_reading *reading);

/* How many bytes the page cache can take without evicting much. */
uint64_t gauge_cache_room(void);

/* How many blocks to read before they are shared: as many as the page cache keeps until then, and
 * as the free space has room to index. 0 if it has none. */
int gauge_round(const struct gauge *gauge, const struct work *work, uint64_t *blocks);
