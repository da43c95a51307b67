/* Who uses a btrfs disk extent, and how much of it. Its *users* are the pieces of files and arenas
 * that the extent tree's backreferences lead to. Finding them needs root. */
#pragma once

#include "index/dedupe/price.h"
#include "lib/state/volume.h"
#include "lib/task/stats.h"

/* Starts as all zero, and can be filled again and again. */
struct extent_usage {
    struct extent extent;              /* only `flags`, `compression` and `disk_extent` */
    struct extent_users users;         /* by position in the disk extent, and files before arenas */
    uint64_t used;                     /* the bytes that any user refers to, before compression */
    uint64_t joined, joined_disk_size; /* of the extents that compact_order_pieces() has added */
    bool has_files, has_arenas;
    /* SKIP_SNAPSHOT or SKIP_REFLINKED_ELSEWHERE if a snapshot, or a file that is not in the
     * catalog, may keep it allocated. Otherwise SKIP_NONE. */
    enum skip obstacle;
};

static inline bool extent_usage_is_compressed(const struct extent_usage *usage)
{
    return usage->extent.compression != COMPRESSION_NONE;
}

/* Returns 1 and the usage, or 0 if the disk extent does not exist or its users cannot be listed.
 * No dedupe call may run meanwhile: see fs_extent_users(). */
int extent_usage_find(struct volume *volume, uint64_t address, uint64_t disk_size,
                      struct extent_usage *usage);

/* Sorts the users and sums them up, after a change of the list. */
void extent_usage_sum(struct extent_usage *usage);

/* What compacting it would change, if `shared` of the used bytes were shared with other extents
 * first. What only arenas use is released, and not rewritten. For compressed data it is a guess. */
struct extent_change extent_usage_change(const struct extent_usage *usage, uint64_t shared);

void extent_usage_free(struct extent_usage *usage);
