/* The items of data extents in btrfs's extent tree. Reading them needs CAP_SYS_ADMIN. */
#pragma once

#include "lib/fs/fs.h"

/* The type of an inline backreference that names the extent's creator, for simple quotas. */
#define OWNER_REF_KEY 172

/* About what one search returns. */
#define CHANGED_EXTENTS_BATCH 512

struct extent_item {
    uint64_t address;
    uint64_t disk_size;
    uint64_t generation;
    uint64_t references;
    /* A file that refers to it, and the offset in that file of the disk extent's first byte. The
     * inode is 0 if the first backreference names no file. */
    uint64_t subvolume, inode, base;
};

/* Commits the running transaction, if there is one, and gives the ID of the last. Changes of
 * references reach the extent tree only then. Unlike syncfs(2), it writes back no dirty pages. */
int btrfs_commit(int fd, uint64_t *transaction);

/* Returns 1 and the item of the data extent at `address`, or 0 if there is none. */
int btrfs_extent_item(int fd, uint64_t address, struct extent_item *item);

/* Gives up to CHANGED_EXTENTS_BATCH items from `address` on, of the leaves that were written after
 * the transaction `generation`. Returns their count. */
int btrfs_extents_changed(int fd, uint64_t generation, uint64_t address, struct extent_item *items);
