/* Finding the files of a btrfs subvolume that have new extents, by the generations in its tree. It
 * needs CAP_SYS_ADMIN. */
#pragma once

#include "lib/base/util.h"

#define NEW_EXTENT_INODES_MAX 256

/* The last committed transaction that changed the subvolume. Gives -ENOENT if it is deleted. */
int btrfs_subvolume_generation(int fd, uint64_t subvolume, uint64_t *generation);

struct new_extent_search {
    uint64_t subvolume;
    uint64_t generation; /* extents of later transactions are new */
    uint64_t next_inode; /* where the next call goes on; 0 at the start, and again at the end */
    size_t items;        /* of the tree, which the last call has looked at */
    size_t count;
    uint64_t inodes[NEW_EXTENT_INODES_MAX];
};

/* Does a bounded part of the search, and replaces `inodes` with those that it has found. An extent
 * keeps its generation in a clone, a FIDEDUPERANGE and a balance, so those are not reported. */
int btrfs_find_new_extents(int fd, struct new_extent_search *search);
