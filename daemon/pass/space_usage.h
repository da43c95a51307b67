/* Measures the space that a pass has freed, and sizes its rounds. FIDEDUPERANGE does not report
 * what it frees, so the pass compares statfs(2) before and after. */
#pragma once

#include "daemon/pass/engine.h"

/* Starts as all zero. */
struct space_usage {
    bool started;
    struct fs_space before;
    uint64_t state_before;
    uint64_t regained; /* the free space after a temporary pass */
};

struct space_freed {
    int64_t freed; /* net of state and metadata */
    int64_t saved; /* the part of it that came from sharing */
    bool measured; /* it is the filesystem's own figure */
};

/* Records the free space and the size of the state, without syncfs(2). */
int space_usage_init(struct space_usage *usage, const struct volume_paths *paths);

/* Starts the measurement: calls syncfs(2) and records the free space. Later calls do nothing. */
int space_usage_start(struct space_usage *usage, const struct volume_paths *paths);

/* Ends the measurement. Gives the filesystem's figure if it is close to the one calculated from the
 * extents. Otherwise other programs have written or deleted data, and it gives the calculated one.
 * It also does so if no measurement was started, or the pass is stopping. */
int space_usage_read(const struct space_usage *usage, const struct engine *engine, bool owns_state,
                     struct space_freed *freed);

/* How many bytes the page cache can take without evicting much. */
uint64_t space_usage_cache_room(void);

/* The size of the next round, in blocks. The page cache must hold them until they are shared, and
 * the free space must hold their state. Gives 0 if the free space is too small. `shared` of them
 * are logged already, and need no page cache. */
int space_usage_round(const struct space_usage *usage, const struct engine *engine, uint64_t shared,
                      uint64_t *blocks);

/* The longest round, in blocks, whose state fits into that many bytes. */
uint64_t space_usage_round_in(uint64_t bytes);

/* The most that so many blocks add to the state for good. */
uint64_t space_usage_of_blocks(uint64_t blocks);
