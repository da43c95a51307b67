/* Who uses a btrfs disk extent, and how much of it. Its *users* are the pieces of files and arenas
 * that the extent tree's backreferences lead to. The files of snapshots are not users but
 * *holders*. Finding either needs root. */
#pragma once

#include "index/dedupe/price.h"
#include "lib/fs/btrfs_backrefs.h"
#include "lib/task/pass_env.h"
#include "lib/task/stats.h"

/* Starts as all zero, and can be filled again and again. */
struct extent_usage {
    struct extent extent;              /* only `flags`, `compression` and `disk_extent` */
    struct extent_users users;         /* by position in the disk extent, and files before arenas */
    uint64_t used;                     /* the bytes that any user refers to, before compression */
    uint64_t joined, joined_disk_size; /* of the extents that compact_order_pieces() has added */
    bool has_files, has_arenas;
    enum skip obstacle; /* SKIP_REFLINKED_ELSEWHERE if a user is not in the catalog */

    struct backrefs holders; /* by subvolume */
    uint64_t holder;         /* the latest of those subvolumes, or 0 */
    size_t snapshot_count;
    bool holders_expire; /* see snapshots_expire() */
    bool is_unlisted;    /* the last search has given 0 since it has too many references */
};

static inline bool extent_usage_is_compressed(const struct extent_usage *usage)
{
    return usage->extent.compression != COMPRESSION_NONE;
}

/* Returns 1 and the usage, or 0 if the disk extent does not exist or its users cannot be listed.
 * No dedupe call may run meanwhile: see fs_extent_users(). */
int extent_usage_find(const struct pass_env *env, uint64_t address, uint64_t disk_size,
                      struct extent_usage *usage);

/* Whether the holder's subvolume is deleted, and only waits for the kernel's cleaner. */
static inline bool extent_usage_is_dying(const struct volume *volume, const struct backref *holder)
{
    const struct snapshot *snapshot = snapshots_find(&volume->snapshots, holder->subvolume);
    return snapshot && snapshot->subvolume.is_deleted;
}

/* Sorts the users and sums them up, after a change of the list. */
void extent_usage_sum(struct extent_usage *usage);

/* What compacting it would change, if `shared` of the used bytes were shared with other extents
 * first. What only arenas use is released, and not rewritten. For compressed data it is a guess. */
struct extent_change extent_usage_change(const struct extent_usage *usage, uint64_t shared);

void extent_usage_free(struct extent_usage *usage);
