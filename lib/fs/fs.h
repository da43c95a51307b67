/* The filesystems, behind one table of operations. Nothing else asks which one it is on. */
#pragma once

#include "lib/base/util.h"

/* Files of different families cannot share blocks. btrfs has two: with and without checksums. */
#define NOCOW_CLASSES 2

/* The most extents that are fetched from the kernel at once. */
#define EXTENT_BATCH 64

/* No allocation that is freed as a whole is larger. */
#define EXTENT_SIZE_MAX (128 * MIB)

/* To one block. Past 1,024, btrfs send stops cloning, and one is the arena's. On XFS a call costs
 * 250 µs once a block has 16,384. */
#define BTRFS_REFERENCES_MAX 1023
#define XFS_REFERENCES_MAX 4096

/* The cap on the references to each block keeps an allocation of this size from being crowded. */
#define EXTENT_UNCROWDABLE_SIZE (128 * KIB)

enum extent_flags {
    EXTENT_REFLINKED = 1 << 0,
    EXTENT_UNUSABLE = 1 << 1, /* preallocated, inline, or not yet placed on disk */
    EXTENT_COMPRESSED = 1 << 2,
    EXTENT_EXACT = 1 << 3, /* `whole` and `generation` come from the filesystem's own records */
};

/* A range of a file that lies in one piece on disk. All in bytes. */
struct extent {
    uint64_t offset;
    uint64_t length;
    uint64_t physical;   /* equal for two bytes if they are stored in the same place */
    uint64_t generation; /* tells later data at the same `physical` apart; 0 if unknown */
    unsigned flags;
    /* The allocation that this is a piece of. Without EXTENT_EXACT, the piece itself. */
    struct {
        uint64_t address;
        uint64_t disk_size;
        uint64_t size;   /* before compression */
        uint64_t offset; /* where the piece starts in it */
    } disk_extent;
};

static inline uint64_t extent_end(const struct extent *extent)
{
    return extent->offset + extent->length;
}

/* The physical address of the file's byte at `offset`, which is inside the extent. */
static inline uint64_t extent_physical(const struct extent *extent, uint64_t offset)
{
    return extent->physical + (offset - extent->offset);
}

/* Compressed data holds more bytes than it has addresses, so it gets a range of its own: the top
 * bit that SQLite can sort, and room for the 32 blocks of btrfs's largest compressed extent. */
static inline uint64_t compressed_physical(uint64_t address)
{
    return (UINT64_C(1) << 62) | (address << 5 & ((UINT64_C(1) << 62) - 1));
}

/* One file's use of a range of an allocation. */
struct extent_user {
    uint64_t subvolume;
    uint64_t inode;
    struct extent piece;
};

struct extent_users {
    struct extent_user *items;
    size_t count;
    size_t capacity;
};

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

/* A filesystem leaves out the operations that it has no use for; call the fs_ functions below. */
struct fs_operations {
    const char *name;
    uint64_t magic;
    const char *reflink_remedy; /* for when `probe` gives -EOPNOTSUPP */
    enum sharing_model sharing;
    bool is_cluster_fs;    /* several hosts can mount it at once */
    bool whole_units_only; /* not even a short last block may be shared */
    bool unmaps_first;     /* a dedupe that fails halfway leaves a hole: see remap.c */
    bool locks_twice;      /* a dedupe call can deadlock with another host: see remap.c */
    bool reserves_for_cow; /* see cow.h */
    /* After so many references to a block, another copy of it is kept. */
    uint64_t block_references_max;

    int (*probe)(struct fs *fs, int fd);
    int (*make_state_directory)(int parent, const char *name);
    int (*subvolume)(int fd, uint64_t *id);
    int (*is_read_only)(int fd);
    uint64_t (*lineage)(int fd);
    int (*snapshot_horizon)(struct fs *fs, int fd, uint64_t subvolume, uint64_t *generation);
    int (*digest_snapshots)(int fd, uint64_t *digest);
    int (*nocow_class)(int fd);
    int (*set_nocow_class)(int fd, unsigned nocow_class);
    /* Replaces what FIEMAP said with exact extents, from the first on. Returns their count. */
    int (*refine)(int fd, uint64_t inode, struct extent *extents, size_t count);
    /* In place of FIEMAP: up to EXTENT_BATCH extents from `start` on. Returns their count. */
    int (*simulate_map)(int fd, uint64_t inode, uint64_t start, struct extent *extents);
    int (*is_crowded)(int fd, const struct extent *extent);
    int (*users)(int fd, const struct extent *extent, struct extent_users *users);
    int (*has_metadata_room)(int fd);
    int (*commit)(int fd);
    int (*publish_free_space)(int fd);
    int (*reserve)(int fd, uint64_t length);
    uint64_t (*warnings)(int fd);
};

struct fs {
    const struct fs_operations *operations;
    uint32_t unit;      /* the least that can be shared, in bytes */
    bool exact;         /* the caller may read the filesystem's own records */
    bool has_snapshots; /* some have been seen */
};

extern const struct fs_operations btrfs_operations, xfs_operations, ocfs2_operations;
extern const struct fs_operations as_xfs_operations, as_btrfs_operations;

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

/* Whether it is one that cannot share blocks, and is only imagined to be XFS or btrfs. */
static inline bool fs_is_simulated(const struct fs *fs)
{
    return fs->operations->simulate_map;
}

/* Recognises the filesystem of the directory `fd`, and changes nothing. If blocks cannot be shared
 * there, it counts as foreign with `takes_any`; else the cause and the remedy are logged. */
int fs_identify(int fd, const char *path, bool takes_any, struct fs *fs);

/* Makes a directory of mode 0700 that snapshots leave out. */
int fs_make_state_directory(const struct fs *fs, int parent, const char *name);

/* The inode number of the empty directory that a snapshot has instead of a nested subvolume. */
#define PLACEHOLDER_INODE 2

/* The ID that tells equal inode numbers apart; 0 without subvolumes. -ENOENT for a placeholder. */
int fs_subvolume(const struct fs *fs, int fd, uint64_t *id);

/* 1 if the file is in a read-only snapshot. */
int fs_is_read_only(const struct fs *fs, int fd);

/* A digest that a subvolume has in common with its snapshots, unless it is one itself. */
uint64_t fs_lineage(const struct fs *fs, int fd);

/* A shared extent of the file's subvolume may be held by a snapshot if its generation is below
 * `*generation`. */
int fs_snapshot_horizon(struct fs *fs, int fd, uint64_t subvolume, uint64_t *generation);

/* A digest that changes with the set of snapshots and the limits of quota groups; 0 if there are
 * neither snapshots nor quotas, or they cannot be seen. */
int fs_digest_snapshots(const struct fs *fs, int fd, uint64_t *digest);

/* Returns the file's family. */
int fs_nocow_class(const struct fs *fs, int fd);

/* Puts an empty file into a family. */
int fs_set_nocow_class(const struct fs *fs, int fd, unsigned nocow_class);

/* 1 if the extent's allocation should take no more references. */
int fs_is_crowded(const struct fs *fs, int fd, const struct extent *extent);

/* Replaces `users` with every use of the extent's allocation as of the last sync; snapshots that
 * share it through their metadata are not listed. Gives -EOPNOTSUPP if they cannot all be named. */
int fs_extent_users(const struct fs *fs, int fd, const struct extent *extent,
                    struct extent_users *users);

struct fs_space {
    uint64_t total;
    uint64_t used;
    uint64_t available;
};

/* The figures of df(1). With `settle`, all that is pending reaches the disk first. */
int fs_space(int fd, bool settle, struct fs_space *space);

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

/* 1 if `bytes` can be written, and more extents recorded, with a margin to spare. */
int fs_has_room(const struct fs *fs, int fd, uint64_t bytes);
