/* The catalog's table `snapshots`: a row for each btrfs subvolume that is read-only or has taken
 * part in a snapshot. It keeps what the filesystem forgets when one is deleted. */
#pragma once

#include "lib/state/catalog.h"

enum snapshot_flags {
    SNAPSHOT_IS_COPY = 1 << 0, /* it was made as a snapshot, or has been read-only */
    SNAPSHOT_DELETED = 1 << 1, /* a pass has noticed that */
    SNAPSHOT_EXPIRES = 1 << 2, /* a snapshot of it has been deleted */
    SNAPSHOT_WALKED = 1 << 3,  /* all its files are in the catalog */
    SNAPSHOT_PRUNED = 1 << 4,  /* only those that differ from a base are */
};

struct snapshot_row {
    uint64_t id;
    uint64_t uuid;   /* a digest. btrfs can reuse an ID after a remount. */
    uint64_t family; /* the ID of the first member that was seen */
    uint64_t parent; /* as it was then, or 0 */
    uint64_t birth;  /* of its top directory, which a snapshot keeps */
    unsigned flags;

    /* How far it has been compared with its base: see monitor/snapshot_diff.h. */
    uint64_t base;
    uint64_t compared; /* the base's generation, or 0 before the first comparison has ended */
    uint64_t position; /* where one that was stopped goes on, or 0 */
    uint64_t pending;  /* what `compared` will be at its end */
};

/* Visits the rows in the order of their IDs. `visit` must not change the table. */
int snapshot_rows_visit(struct catalog *catalog,
                        int (*visit)(const struct snapshot_row *row, void *context), void *context);

int snapshot_rows_save(struct catalog *catalog, const struct snapshot_row *row);
int snapshot_rows_delete(struct catalog *catalog, uint64_t id);

/* Forgets which files are cataloged, and keeps the families and their expiry. */
int snapshot_rows_reset(struct catalog *catalog);
