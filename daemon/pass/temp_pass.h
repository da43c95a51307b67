/* The temporary pass, which makes room on a volume that is too full for its state. FIDEDUPERANGE
 * needs no free space for data, so it shares with a temporary state on another filesystem. It
 * writes nothing to the real state, gives no block a slot, and collects no garbage. */
#pragma once

#include "daemon/pass/engine.h"
#include "monitor/watches.h"

struct temp_pass {
    /* Set by the caller. */
    const struct volume_paths *paths;
    const struct pass_env *env; /* of the pass that has failed; its volume is not used */
    const struct task *task;    /* for its callbacks and its throttle */
    struct watches *watches;    /* NULL outside the daemon */
    bool may_copy;              /* the caller holds the volume's lock with LOCK_EX */
    bool may_stop_early;        /* once the real state has room */
    uint64_t known_files;       /* it reads nothing if `files` turns out equal to this */

    /* The outcome, also after an error. */
    struct stats stats;
    uint64_t files;  /* a digest of the stamps of the served files, or 0 */
    uint64_t needed; /* the free space that the ordinary pass needs, or 0 if unknown */
    bool has_stopped_early;
    bool has_read_all; /* or had nothing new to read */
};

/* An error of the temporary state is logged as a warning, and gives 0. Only an error for which
 * is_fatal() is true is returned. */
int temp_pass_run(struct temp_pass *pass);
