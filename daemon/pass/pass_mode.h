/* What a pass does differently on a volume of one host and on a clustered one.
 *
 * A host's passes exclude each other by its own lock. The volume's lock is taken with LOCK_EX by a
 * pass on a volume of one host, and by one that repairs. The hosts of a cluster take LOCK_SH. */
#pragma once

#include "lib/state/host_mode.h"

struct pass;

struct pass_mode {
    const struct host_mode *hosts;
    bool owns_state; /* no other host makes the state grow, or needs it */

    /* Takes the volume's lock and opens the state. */
    int (*open)(struct pass *pass);

    /* After a phase has met damage. `attempt` counts from 0. */
    int (*repair)(struct pass *pass, int damage, int attempt);

    /* Takes over the logs of other hosts that will not merge them. Returns how many have died. */
    int (*adopt)(struct pass *pass);

    /* These may be NULL. Whether this host lists a directory in the periodic scan: */
    bool (*lists)(const void *cluster, uint64_t directory);

    /* Does what other hosts have handed off, or left by dying, while this pass ran. */
    int (*catch_up)(struct pass *pass);

    /* Merges the logs of an import, so that other hosts find its blocks. A single host leaves them
     * to its next pass, which may share what they still match. */
    int (*publish_import)(struct pass *pass);

    /* After the catalog is closed. With `must_beat`, other hosts are told of this one's backlog. */
    int (*leave)(struct pass *pass, bool must_beat);
};

extern const struct pass_mode single_host_pass, clustered_pass;
