/* The operations in which a pass differs between a volume of one host and a clustered one.
 *
 * All locks are flock(2). The passes of one host exclude each other with the host's lock. The
 * volume's lock is taken with LOCK_EX on a volume of one host, and for a repair. The hosts of a
 * cluster take it with LOCK_SH. */
#pragma once

#include "lib/state/host_mode.h"

struct pass;

struct pass_mode {
    const struct host_mode *hosts;
    bool owns_state; /* no other host writes to the state or needs it */

    /* Takes the volume's lock and opens the state. */
    int (*open)(struct pass *pass);

    /* Repairs the state after a phase has found damage. `attempt` counts from 0. */
    int (*repair)(struct pass *pass, int damage, int attempt);

    /* Takes over write logs that their hosts will not merge. Returns the number of dead hosts. */
    int (*adopt)(struct pass *pass);

    /* This and the following operations may be NULL. Whether this host lists a directory in the
     * periodic walk. */
    bool (*lists)(const void *cluster, uint64_t directory);

    /* Does the work that other hosts have handed off, or left by dying, during this pass. */
    int (*catch_up)(struct pass *pass);

    /* Merges the logs of an import, so that other hosts find its blocks. A single host leaves them
     * to its next pass, which may share what they still match. */
    int (*publish_import)(struct pass *pass);

    /* Called after the catalog is closed. With `must_heartbeat`, it writes a heartbeat, which tells
     * other hosts this one's backlog. */
    int (*leave)(struct pass *pass, bool must_heartbeat);
};

extern const struct pass_mode single_host_pass, clustered_pass;
