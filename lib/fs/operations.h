/* The table of properties and operations that each filesystem fills in. Only lib/fs reads it. */
#pragma once

#include "lib/base/sector_sum.h"
#include "lib/fs/extent.h"

/* Caps on the references to one block. Past 1,024, btrfs send stops cloning, and the arena takes
 * one of those. On XFS, FIDEDUPERANGE costs 250 µs once a block has 16,384. */
#define BTRFS_REFERENCES_MAX 1023
#define XFS_REFERENCES_MAX 4096

/* Each reference slows the back reference walks of balance, quotas and send. A large extent of a
 * disk image is reflinked in thousands of short ranges, so this cap is far above a block's. */
#define EXTENT_REFERENCES_MAX 32768

/* With the cap for each block, a disk extent of this size cannot reach EXTENT_REFERENCES_MAX. */
#define EXTENT_REFS_UNCHECKED_SIZE (128 * KIB)

/* How a filesystem shares blocks and frees them. The stages of a pass each have a table of
 * operations with a row for every model. */
enum sharing_model {
    /* XFS: a block is freed with its last reference, and FIEMAP_EXTENT_SHARED is exact. */
    SHARING_BY_BLOCK,
    /* btrfs: a disk extent is freed only when all of it has lost its last reference. */
    SHARING_BY_DISK_EXTENT,
    /* OCFS2: as by block, but only files of one refcount tree can share, so all sharing goes
     * through the arena. No file may refer to a block twice, and FIEMAP_EXTENT_SHARED never clears.
     * FIDEDUPERANGE is not atomic, and does not hold off page faults. */
    SHARING_BY_REFCOUNT_TREE,
    SHARING_MODELS,
};

struct fs;
struct file_handle;

/* A filesystem leaves out the operations that it has no use for. Call them through the functions of
 * the same names in fs.h. */
struct fs_operations {
    const char *name;
    uint64_t magic;
    const char *reflink_remedy; /* for when `probe` gives -EOPNOTSUPP */
    enum sharing_model sharing;
    bool is_cluster_fs;    /* several hosts can mount it at once */
    bool whole_units_only; /* not even a short last block may be given to FIDEDUPERANGE */
    bool unmaps_first;     /* FIDEDUPERANGE that fails halfway leaves a hole: see remap.c */
    bool locks_twice;      /* FIDEDUPERANGE can deadlock with another host: see remap.c */
    bool dedupe_evicts;    /* see fs_dedupe_evicts() */
    bool reserves_for_cow; /* see cow.h */
    /* After so many references to a block, another copy of it is kept. */
    uint64_t block_references_max;

    int (*probe)(struct fs *fs, int fd);
    int (*make_state_directory)(int parent, const char *name);
    int (*top_handle)(int fd, struct file_handle *handle);
    int (*each_subvolume)(int fd, int (*visit)(char *path, void *context), void *context);
    int (*subvolume)(int fd, uint64_t *id);
    int (*is_read_only)(int fd);
    uint64_t (*lineage)(int fd);
    int (*nocow_class)(int fd);
    int (*set_nocow_class)(int fd, unsigned nocow_class);
    /* Replaces what FIEMAP said with exact extents, from the first on. Returns their count. */
    int (*refine)(int fd, uint64_t inode, struct extent *extents, size_t count);
    /* Up to EXTENT_BATCH exact extents that begin at `start` or later, and none after the first
     * that reaches `end`. Returns their count. */
    int (*list_extents)(int fd, uint64_t subvolume, uint64_t inode, uint64_t start, uint64_t end,
                        struct extent *extents);
    /* In place of FIEMAP: up to EXTENT_BATCH extents from `start` on. Returns their count. */
    int (*simulate_map)(int fd, uint64_t inode, uint64_t start, struct extent *extents);
    int (*count_references)(int fd, const struct extent *extent, uint64_t *count);
    int (*users)(const struct fs *fs, int fd, const struct extent *extent,
                 struct extent_users *users);
    int (*count_extents)(int fd, uint64_t inode, uint64_t *count);
    int (*metadata_lacking)(int fd, uint64_t wanted, uint64_t *bytes);
    int (*commit)(int fd);
    int (*publish_free_space)(int fd);
    int (*reserve)(int fd, uint64_t length);
    uint64_t (*warnings)(int fd);
};

struct fs {
    const struct fs_operations *operations;
    uint32_t unit;        /* the alignment that FIDEDUPERANGE needs, in bytes */
    bool can_search_tree; /* btrfs, and the caller may use BTRFS_IOC_TREE_SEARCH_V2 */
    bool has_snapshots;   /* two subvolumes may have tree leaves in common: see snapshots.h */
    bool has_sums;        /* btrfs, with checksums of a type that we know: see btrfs_sums.h */
    enum sum_type sum_type;
};

extern const struct fs_operations btrfs_operations, xfs_operations, ocfs2_operations;
extern const struct fs_operations as_xfs_operations, as_btrfs_operations;
