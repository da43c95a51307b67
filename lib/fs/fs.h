/* One interface to btrfs, XFS and OCFS2, so that no other code asks which of them it is on. `fd` is
 * any open file of the filesystem, unless a comment says more. */
#pragma once

#include "lib/fs/operations.h"

/* Files of different NOCOW classes cannot share blocks. btrfs has two: FIDEDUPERANGE between a file
 * with checksums and one without (chattr +C) gives EINVAL. */
#define NOCOW_CLASSES 2

static inline const char *fs_name(const struct fs *fs)
{
    return fs->operations->name;
}

static inline enum sharing_model fs_sharing_model(const struct fs *fs)
{
    return fs->operations->sharing;
}

static inline bool fs_is_cluster_fs(const struct fs *fs)
{
    return fs->operations->is_cluster_fs;
}

static inline bool fs_reserves_for_cow(const struct fs *fs)
{
    return fs->operations->reserves_for_cow;
}

static inline bool fs_counts_extents(const struct fs *fs)
{
    return fs->operations->count_extents;
}

/* Whether a crash inside FIDEDUPERANGE can leave a hole in the destination. */
static inline bool fs_can_tear_dedupe(const struct fs *fs)
{
    return fs->operations->unmaps_first;
}

/* Whether FIEMAP_EXTENT_SHARED clears when the other references have gone. */
static inline bool fs_clears_reflink_flag(const struct fs *fs)
{
    return fs->operations->sharing != SHARING_BY_REFCOUNT_TREE;
}

/* Whether a reflinked extent may have users that keep all of it allocated, and that cannot be
 * found: on btrfs without root. */
static inline bool fs_hides_users(const struct fs *fs)
{
    return fs->operations->users && !fs->can_search_tree;
}

/* Whether one file may refer to a block twice. fsck.ocfs2 aborts on such a file. */
static inline bool fs_allows_self_reflinks(const struct fs *fs)
{
    return fs->operations->sharing != SHARING_BY_REFCOUNT_TREE;
}

/* The cap on the references to one block. */
static inline uint64_t fs_references_max(const struct fs *fs)
{
    return fs->operations->block_references_max;
}

/* How much of a file of that size FIDEDUPERANGE may be given. */
static inline uint64_t fs_shareable_size(const struct fs *fs, uint64_t size)
{
    return align_down(size, fs->operations->whole_units_only ? fs->unit : 1);
}

/* The most that used space grows by if `bytes` of a file are rewritten, of which `unowned` are
 * reflinked or holes. On btrfs a reflinked block keeps the old blocks beside it allocated. */
static inline uint64_t fs_rewrite_growth(const struct fs *fs, uint64_t bytes, uint64_t unowned)
{
    return fs->operations->sharing == SHARING_BY_DISK_EXTENT ? bytes : unowned;
}

/* Makes a simulated filesystem count as XFS or as btrfs. */
static inline void fs_simulate(struct fs *fs, enum sharing_model model)
{
    fs->operations = model == SHARING_BY_DISK_EXTENT ? &as_btrfs_operations : &as_xfs_operations;
}

/* Whether it cannot dedupe, and only stands in for XFS or btrfs in an estimate. */
static inline bool fs_is_simulated(const struct fs *fs)
{
    return fs->operations->simulate_map;
}

/* Identifies the filesystem of the directory `fd` by statfs(2), and changes nothing. One that
 * cannot dedupe is simulated if `may_simulate` is set. Logs each error, with `path` and the remedy.
 */
int fs_identify(int fd, const char *path, bool may_simulate, struct fs *fs);

/* Makes a directory of mode 0700. On btrfs it is a subvolume, so that snapshots leave it out. */
int fs_make_state_directory(const struct fs *fs, int parent, const char *name);

/* Opens the top directory of the filesystem, within the mount of `mount` even if that has another
 * root. It needs open_by_handle_at(2), and so CAP_DAC_READ_SEARCH. ".." and /proc/self/fd give no
 * path for what is outside the mount's root. On XFS, `fd` must not be on an idmapped mount. */
int fs_open_top(const struct fs *fs, int fd, int mount);

/* Visits the path of each subvolume from the top, until the first error. `visit` may change it. */
int fs_each_subvolume(const struct fs *fs, int fd, int (*visit)(char *path, void *context),
                      void *context);

/* The inode number of the empty directory that a snapshot has instead of a nested subvolume. */
#define PLACEHOLDER_INODE 2

/* The file's subvolume, within which inode numbers are unique; 0 without subvolumes. Gives -ENOENT
 * for a placeholder. */
int fs_subvolume(const struct fs *fs, int fd, uint64_t *id);

/* 1 if the file is in a read-only snapshot. */
int fs_is_read_only(const struct fs *fs, int fd);

/* A digest of the UUID of the file's subvolume or, in a snapshot, of its parent UUID. So a
 * subvolume and its direct snapshots have the same. 0 if there is none. */
uint64_t fs_lineage(const struct fs *fs, int fd);

/* Returns the file's NOCOW class: 1 on btrfs with FS_NOCOW_FL, else 0. */
int fs_nocow_class(const struct fs *fs, int fd);

/* Sets a file's NOCOW class. btrfs allows that only while the file is empty. */
int fs_set_nocow_class(const struct fs *fs, int fd, unsigned nocow_class);

/* The references to a disk extent as of the last commit; 0 without EXTENT_EXACT. */
int fs_count_references(const struct fs *fs, int fd, const struct extent *extent, uint64_t *count);

/* Replaces `users` with every reference to the disk extent as of the last commit. Gives -EOPNOTSUPP
 * if not all can be named. The caller frees `users->items`. No dedupe or clone call may run
 * meanwhile: see btrfs_backrefs.h. */
int fs_extent_users(const struct fs *fs, int fd, const struct extent *extent,
                    struct extent_users *users);

/* The number of extents of an inode, without opening it. Gives -EOPNOTSUPP except on XFS, and
 * -EPERM except for root. */
int fs_count_extents(const struct fs *fs, int fd, uint64_t inode, uint64_t *count);

struct fs_space {
    uint64_t total;
    uint64_t used;
    uint64_t available;
};

/* The figures of df(1), from statvfs(3). With `syncs`, it calls syncfs(2) first. */
int fs_space(int fd, bool syncs, struct fs_space *space);

/* Whether the file's mount lacks the option noatime. */
bool fs_updates_atime(int fd);

/* The warning_bit() of each known kernel fault that this kernel and this mount expose. */
uint64_t fs_warnings(const struct fs *fs, int fd);

/* Makes df(1) show what has been freed. btrfs counts it only after a transaction commit. */
int fs_publish_free_space(const struct fs *fs, int fd);

/* Preallocates with fallocate(2), so that a copy gets one extent. Not on btrfs, which would neither
 * compress such an extent nor free a part of it. */
int fs_reserve(const struct fs *fs, int fd, uint64_t length);

/* On btrfs, commits the transaction. fsync(2) writes only the log tree, so a crash could otherwise
 * undo a FIDEDUPERANGE that the catalog has recorded as done. */
int fs_commit(const struct fs *fs, int fd);

/* How much more space for metadata is needed for `wanted` bytes beyond the margin that changing
 * extents takes. Only btrfs keeps that space apart from data. */
int fs_metadata_lacking(const struct fs *fs, int fd, uint64_t wanted, uint64_t *bytes);

/* 1 if there is room to write `bytes`, and metadata space for more extents, both with a margin. */
int fs_has_room(const struct fs *fs, int fd, uint64_t bytes);

/* Whether FIDEDUPERANGE drops the destination's range from the page cache. Large folios go whole,
 * so a file that is shared in pieces must be read into small ones. */
static inline bool fs_dedupe_evicts(const struct fs *fs)
{
    return fs->operations->dedupe_evicts;
}
