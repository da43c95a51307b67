/* `dedupctl estimate`: finds what a pass would free, by a dry run of the planner on a temporary
 * state. */
#pragma once

#include "daemon/pass/temp_dir.h"
#include "lib/config/settings.h"

/* All zero is empty. Sizes are in bytes, and what is freed is net of `state`. */
struct estimate {
    struct stats stats;
    int64_t freed;
    int64_t freed_on_btrfs; /* with simulated filesystems counted as btrfs, not XFS */
    int64_t freed_by_mode[SHARE_MODES];
    int64_t state; /* growth of the state directory */
    uint64_t already_reflinked;
    double variance; /* of `freed`, from sampling */
    bool needs_move; /* some of it is on a filesystem that cannot share blocks */
};

struct estimate_options {
    uint64_t sample; /* one block in this many is looked up */
    bool compares_modes;
};

/* Adds one volume to `sum`. Takes ownership of `selected->paths`. Logs any error but -ENOMEM. */
int estimate_add(struct estimate *sum, struct selected *selected, const struct temp_dir *temp_dir,
                 const struct estimate_options *options);
