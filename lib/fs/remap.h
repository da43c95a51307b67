/* Making two files share blocks. The only caller of FIDEDUPERANGE and FICLONERANGE. */
#pragma once

#include "lib/fs/extents.h"

/* The kernel holds both inode locks during a call, so a longer one would stall applications. */
#define REMAP_LENGTH_MAX (4 * MIB)

/* Below this much free space, a filesystem that `unmaps_first` is given no FIDEDUPERANGE. It is far
 * more than one call needs for metadata, since other hosts take space too. */
#define UNMAPPING_MARGIN (32 * MIB)

enum remap_kind {
    REMAP_DEDUPE, /* FIDEDUPERANGE compares first: the only kind for a user's file */
    REMAP_CLONE,  /* FICLONERANGE replaces the destination's bytes */
};

struct remap {
    int source;
    uint64_t source_offset;
    int destination;
    uint64_t destination_offset;
    uint64_t length;
};

/* Makes one ioctl. Refuses, with -EDOM, a range that is empty or not aligned to the filesystem's
 * unit. A short last block is allowed where it ends both files, except on OCFS2. A dedupe gives
 * ERROR_DIFFERS if the bytes differ, and on OCFS2 also ERROR_CONTENDED or ERROR_DATA_LOST. */
int fs_remap(const struct fs *fs, enum remap_kind kind, const struct remap *range);

/* Gives the destination the source's bytes by reading and writing, so they share nothing. */
int remap_by_copy(const struct remap *range);

/* On OCFS2, sets or clears FS_NOATIME_FL (chattr +A). A file needs it while other hosts may read it
 * during a FICLONERANGE into it: see remap.c. No other host may be cloning into the file during
 * this call, unless the flag is already as wanted. */
int remap_set_noatime(const struct fs *fs, int fd, bool is_wanted);

/* Whether remap_set_noatime() does anything on this filesystem. */
static inline bool remap_needs_noatime(const struct fs *fs)
{
    return fs->operations->locks_twice;
}
