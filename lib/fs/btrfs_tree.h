/* Extents and their back references, read from btrfs's own trees. All of it needs CAP_SYS_ADMIN.
 *
 * BTRFS_IOC_LOGICAL_INO would name an extent's users in one call, but it can hang the kernel when
 * any process clones that extent at the same time. So the back references are followed here. Only
 * a shared back reference, as a balance or a snapshot leaves, needs that ioctl: it names a tree
 * leaf, which no search can look up. */
#pragma once

#include "lib/fs/btrfs_extent_tree.h"

/* Whether the caller may search the trees. */
bool btrfs_tree_is_readable(int fd);

/* The generation in which the subvolume last took part in a snapshot, or 0. */
int btrfs_tree_last_snapshot(int fd, uint64_t subvolume, uint64_t *generation);

/* The operations of the same names in operations.h. */
int btrfs_tree_refine(int fd, uint64_t inode, struct extent *extents, size_t count);
int btrfs_tree_list_extents(int fd, uint64_t subvolume, uint64_t inode, uint64_t start,
                            uint64_t end, struct extent *extents);
int btrfs_tree_count_references(int fd, const struct extent *extent, uint64_t *count);
int btrfs_tree_users(int fd, const struct extent *extent, struct extent_users *users);

/* 1 if the file that the item names refers to all of the disk extent in one piece. */
int btrfs_tree_is_used_whole(int fd, const struct extent_item *item);

#define OWNER_NONE 0             /* it was written before simple quotas were enabled */
#define OWNER_UNKNOWN UINT64_MAX /* it is not exact, or not in the extent tree yet */

/* The subvolume that simple quotas charge for the disk extent. */
int btrfs_tree_owner(int fd, const struct extent *extent, uint64_t *owner);

/* Under full qgroups: 1 if a back reference of the disk extent names the subvolume. Back references
 * lag until a commit, and name no snapshot that reaches the extent through a common tree leaf. */
int btrfs_tree_refers(int fd, const struct extent *extent, uint64_t subvolume);
