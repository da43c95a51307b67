/* The back references of btrfs disk extents: who uses one, and who is charged for it. All of it
 * needs CAP_SYS_ADMIN.
 *
 * BTRFS_IOC_LOGICAL_INO would name an extent's users in one call, but it can hang the kernel when
 * any process clones that extent at the same time. So the extent tree is searched first. Only two
 * things need that ioctl: a shared back reference, which names a tree leaf, and a snapshot that may
 * reach the extent through a leaf that it has in common with another subvolume. No dedupe or clone
 * call may run meanwhile. */
#pragma once

#include "lib/fs/btrfs_tree.h"

struct backrefs {
    struct backref *items;
    size_t count, capacity;
};

/* Replaces the list, and sorts it by subvolume, inode and start. It is as of the last commit, or
 * later. Gives -EOPNOTSUPP if not all can be named. */
int btrfs_backrefs_find(const struct fs *fs, int fd, const struct extent *extent,
                        struct backrefs *found);

static inline void backrefs_free(struct backrefs *backrefs)
{
    free(TAKE(backrefs->items));
}

/* The operation `users` of operations.h. */
int btrfs_extent_users(const struct fs *fs, int fd, const struct extent *extent,
                       struct extent_users *users);

#define OWNER_NONE 0             /* it was written before simple quotas were enabled */
#define OWNER_UNKNOWN UINT64_MAX /* it is not exact, or not in the extent tree yet */

/* The subvolume that simple quotas charge for the disk extent. */
int btrfs_extent_owner(int fd, const struct extent *extent, uint64_t *owner);

/* Under full qgroups: 1 if a back reference of the disk extent names the subvolume. Back references
 * lag until a commit, and name no snapshot that reaches the extent through a common tree leaf. */
int btrfs_extent_is_referred(int fd, const struct extent *extent, uint64_t subvolume);
