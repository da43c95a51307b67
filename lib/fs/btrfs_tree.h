/* The extents of files, read from the trees of btrfs subvolumes. All of it needs CAP_SYS_ADMIN. */
#pragma once

#include "lib/fs/btrfs_extent_tree.h"

/* Whether the caller may search the trees. */
bool btrfs_tree_is_readable(int fd);

/* The operations of the same names in operations.h. */
int btrfs_tree_refine(int fd, uint64_t inode, struct extent *extents, size_t count);
int btrfs_tree_list_extents(int fd, uint64_t subvolume, uint64_t inode, uint64_t start,
                            uint64_t end, struct extent *extents);
int btrfs_tree_count_references(int fd, const struct extent *extent, uint64_t *count);

/* Whether all `size` bytes of a file are stored in its tree leaf. False after an error. */
bool btrfs_tree_is_inline(int fd, uint64_t subvolume, uint64_t inode, uint64_t size);

/* 1 if the file that the item names refers to all of the disk extent in one piece. */
int btrfs_tree_is_used_whole(int fd, const struct extent_item *item);

/* The range of a file in which its pieces of a disk extent start. */
struct backref {
    uint64_t subvolume, inode, start, end;
};

/* Appends the pieces that a back reference leads to. Gives -EOPNOTSUPP if they are too many. */
int btrfs_backref_follow(int fd, const struct extent *extent, const struct backref *backref,
                         struct extent_users *users);

/* 1 if that inode refers to the piece's disk extent, at the piece's offset or from its start. */
int btrfs_tree_has_piece(int fd, uint64_t subvolume, uint64_t inode, const struct extent *piece);

/* The transaction that wrote the leaf with the first piece. */
int btrfs_tree_leaf_generation(int fd, const struct backref *backref, uint64_t *generation);

/* The items of the inodes around one, which fill about a leaf if those are small files. */
struct leaf_sample {
    uint64_t bytes;
    size_t count;
    uint64_t addresses[256]; /* of the disk extents that they refer to */
};

int btrfs_tree_sample_leaf(int fd, const struct backref *backref, struct leaf_sample *sample);

/* The extents of a file that overlap the bytes from `start` up to `end`. */
struct extent_search {
    uint64_t subvolume, inode;
    uint64_t start, end;
    uint64_t generation; /* only those in tree leaves that were written after it */
};

/* Visits them in order. `visit` returns 0 or an error. */
int btrfs_tree_each_extent(int fd, const struct extent_search *search,
                           int (*visit)(const struct extent *extent, void *context), void *context);
