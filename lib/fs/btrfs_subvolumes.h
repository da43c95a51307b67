/* The subvolumes of a btrfs, from its root tree. Reading that needs CAP_SYS_ADMIN.
 *
 * libbtrfsutil's iterator looks up a path for each, and leaves out those that are deleted. But
 * those keep their extents until the kernel's cleaner thread has dropped their trees. */
#pragma once

#include "lib/base/util.h"

/* The inode number of a subvolume's top directory. */
#define SUBVOLUME_ROOT_INODE 256

struct subvolume {
    uint64_t id;
    uint64_t uuid, parent_uuid; /* digests; 0 for none */
    uint64_t created;           /* these three are transaction IDs */
    uint64_t changed;
    uint64_t last_snapshot; /* in which it last took part in one, on either side; or 0 */
    bool is_read_only;
    bool is_deleted;
};

/* Whether it is read-only, or has taken part in a snapshot. */
static inline bool subvolume_concerns_snapshots(const struct subvolume *subvolume)
{
    return subvolume->last_snapshot || subvolume->is_read_only;
}

/* Visits the subvolumes in the order of their IDs, until the first error. */
int btrfs_subvolumes_visit(int fd, int (*visit)(const struct subvolume *subvolume, void *context),
                           void *context);

/* Returns 1 and the subvolume with that ID, or 0. A deletion shows only after the commit. */
int btrfs_subvolume_get(int fd, uint64_t id, struct subvolume *subvolume);

/* A digest that changes when a snapshot is made, deleted or cleaned up, and when a subvolume
 * becomes read-only or writable. 0 if there is none of these. */
int btrfs_snapshots_digest(int fd, uint64_t *digest);

/* The ID of the latest transaction. It comes from memory, so that no disk spins up. */
int btrfs_generation(int fd, uint64_t *generation);
