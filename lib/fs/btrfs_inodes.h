/* Inodes of any btrfs subvolume, mounted or not, by their numbers. All of it needs CAP_SYS_ADMIN.
 * `fd` is any file of the filesystem. A subvolume that is gone gives -ENOENT. */
#pragma once

#include "lib/base/util.h"

struct inode_id {
    uint64_t subvolume, inode;
};

struct inode_item {
    uint64_t inode;
    uint64_t generation; /* the transaction that made it */
    uint64_t changed;    /* the last that changed it, by FIDEDUPERANGE too */
    uint64_t birth;      /* a digest; the same in a file and its snapshots */
    uint64_t content;    /* a digest of the birth, the size and the mtime */
    uint32_t mode, links;
};

/* The subvolume and the inode of an open file. */
int btrfs_inode_identify(int fd, struct inode_id *id);

/* Returns 1 and the item, or 0 if the subvolume or the inode does not exist. */
int btrfs_inode_get(int fd, struct inode_id id, struct inode_item *item);

struct file_handle;

/* Fills in a handle for open_by_handle_at(2). A generation of 0 matches any. */
void btrfs_handle_make(struct file_handle *handle, struct inode_id id, uint64_t generation);

/* Opens a regular file for reading with open_by_handle_at(2), within the mount of `fd`. The handle
 * has the item's generation, so it cannot lead to a later inode with that number. */
int btrfs_inode_open(int fd, uint64_t subvolume, const struct inode_item *item);

struct inode_path {
    char *text;        /* from the directory `top` */
    bool is_outside;   /* it is not below that, or has no name; `text` is then only the end */
    size_t inner;      /* where the part inside its own subvolume starts in `text` */
    bool is_opted_out; /* it or a directory above it has user.dedupd=off */
};

/* Finds the inode's first name, by its back references and those of the subvolumes above it. */
int btrfs_inode_path(int fd, struct inode_id top, struct inode_id id, struct inode_path *path);

/* The path of the subvolume that has held the last one. Starts as all zero. */
struct outer_subvolume {
    uint64_t id;
    struct inode_path path;
};

/* The same for a subvolume's top directory, without that one's own attribute. So it reads nothing
 * of the subvolume's tree. `outer` may be NULL; it spares searches in a series of calls. */
int btrfs_subvolume_path(int fd, struct inode_id top, uint64_t subvolume,
                         struct outer_subvolume *outer, struct inode_path *path);

static inline void inode_path_free(struct inode_path *path)
{
    free(TAKE(path->text));
}

#define INODE_BATCH 128

struct inode_changes {
    uint64_t subvolume;
    uint64_t generation; /* inodes that later transactions have changed are reported */
    uint64_t next;       /* the inode at which the next call goes on; 0 at the start and the end */
    size_t items;        /* of the tree, which the last call has looked at */
    size_t count;
    struct inode_item inodes[INODE_BATCH];
};

/* Does a bounded part of the search, and replaces `inodes`. Older leaves are not read. */
int btrfs_inodes_changed(int fd, struct inode_changes *changes);

struct directory_item {
    uint64_t index; /* in its directory. A snapshot keeps it, and a rename gives a new one. */
    uint64_t inode;
};

/* Gives up to INODE_BATCH of a directory's regular files and directories, from `index` on, without
 * nested subvolumes. Returns their count. */
int btrfs_directory_list(int fd, struct inode_id directory, uint64_t index,
                         struct directory_item *items);
