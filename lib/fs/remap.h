/* The only place that makes two files share blocks. */
#pragma once

#include "lib/fs/extents.h"

/* Both files are locked during a call, so a longer one would stall their users. */
#define REMAP_LENGTH_MAX (4 * MIB)

/* The free space below which a filesystem that `unmaps_first` is asked for no dedupe. It is far
 * more than a request needs for metadata, since other hosts take space too. */
#define UNMAPPING_MARGIN (32 * MIB)

enum remap_kind {
    REMAP_DEDUPE, /* the kernel compares first: the only kind for a user's file */
    REMAP_CLONE,  /* replaces the destination's bytes */
};

struct remap {
    int source;
    uint64_t source_offset;
    int destination;
    uint64_t destination_offset;
    uint64_t length;
};

/* Makes one call. Refuses, with -EDOM, a range that is empty or not aligned to the filesystem's
 * unit; a short last block is allowed where it ends both files, if the filesystem
 * can take that. */
int fs_remap(const struct fs *fs, enum remap_kind kind, const struct remap *range);

/* Gives the destination the source's bytes by reading and writing, so they share nothing. */
int remap_by_copy(const struct remap *range);

/* A file that other hosts may read while clones go into it needs this first. It sets or clears the
 * attribute `A` of chattr(1) where that matters. No other host may be cloning into it meanwhile,
 * unless the attribute is as wanted already. */
int remap_shield(const struct fs *fs, int fd, bool is_wanted);

/* Whether remap_shield() does anything on this filesystem. */
static inline bool remap_needs_shield(const struct fs *fs)
{
    return fs->operations->locks_twice;
}
