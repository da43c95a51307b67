/* How much space a pass has freed, and how much it may use. */
#pragma once

#include "daemon/pass/engine.h"
#include "lib/task/task.h"

/* Starts as all zero. */
struct space_usage {
    bool started;
    struct fs_space before;
    uint64_t state_before;
};

struct space_freed {
    int64_t freed; /* net of state and metadata */
    int64_t saved; /* the part of it that came from sharing */
    bool measured; /* it is the filesystem's own figure */
};

/* Notes the free space and the size of the state. Costs no sync. */
int space_usage_init(struct space_usage *usage, const struct volume_paths *paths);

/* Syncs the filesystem and notes its free space, unless that was done. */
int space_usage_start(struct space_usage *usage, const struct volume_paths *paths);

/* Prefers the filesystem's figure. If that is far from what the extents tell, other programs have
 * written or deleted meanwhile, and the reckoning from the extents is given instead. */
int space_usage_read(const struct space_usage *usage, const struct engine *engine, bool owns_state,
                     struct space_freed *reading);

/* How many bytes the page cache can take without evicting much. */
uint64_t space_usage_cache_room(void);

/* How many blocks to read before they are shared: as many as the page cache keeps until then, and
 * as the free space has room to index. 0 if it has none. */
int space_usage_round(const struct space_usage *usage, const struct engine *engine,
                      uint64_t *blocks);
