/* Brings a volume's state from any older format to state_version(), by the steps of
 * migration_table.c.
 *
 * 1. If the free space is too little for all steps, it stops and leaves the state in its old
 * format.
 * 2. It writes the new version into the clean marker, the identity and the catalog, each with
 *    fsync(2). Every release reads one of them before it changes or repairs anything, so older ones
 *    now refuse the state.
 * 3. It runs the steps. The table `migration` has the current step and its position, and commits
 *    together with the work. After a crash or a stop, the next call goes on from there.
 * 4. It compares the tables with those of a new catalog, and drops `migration`.
 *
 * The clean marker is invalid afterwards, so the caller verifies the whole state. */
#pragma once

#include "lib/base/util.h"

struct migrate_options {
    int state;
    const char *state_path;
    int catalog_lock;
    size_t memory;            /* for SQLite's cache, its sorter and the steps together */
    bool frees_whole_extents; /* the filesystem is btrfs */
    bool is_copy;             /* a temporary state: it is migrated silently */
    bool keeps_enospc;        /* lack of space is returned, and not logged */

    /* Both may be NULL. The first is called after each unit of work; an error from it ends the
     * migration after a commit. The second is called before it gives up for lack of space. */
    int (*on_progress)(uint64_t steps_done, uint64_t steps, void *context);
    int (*make_room)(void *context);
    void *context;
};

/* The caller holds the volume's lock with LOCK_EX, and has the catalog closed. A state of the
 * current format is left alone, and a newer one gives ERROR_TOO_NEW. Returns 1 if it has migrated.
 * After ERROR_CATALOG_DAMAGED the caller must replace the catalog. A failed step is logged. */
int migrate_state(const struct migrate_options *options);
