/* XFS's copy-on-write reservations. A write to a reflinked block reserves the file's cowextsize
 * around it, 32 blocks by default. df(1) and quotas count that space, but FIEMAP omits it. */
#pragma once

#include "lib/base/util.h"

#include <sys/stat.h>

enum cow_hint {
    COW_HINT_UNSET,
    COW_HINT_BLOCK,     /* one block, so nothing extra is reserved */
    COW_HINT_OTHER,     /* somebody has chosen a larger one */
    COW_HINT_OVERRULED, /* by a larger extsize, which cannot be changed once a file has data */
};

/* Returns the file's enum cow_hint. */
int cow_get_hint(int fd);

/* Sets a cowextsize of one block with FS_IOC_FSSETXATTR, which updates the file's ctime. Gives
 * -EPERM for a set-user-ID or set-group-ID file. */
int cow_set_hint(int fd);

struct cow_usage {
    bool has_reflinks;
    uint64_t reserved; /* bytes */
};

/* Estimates the reservation as st_blocks less what FIEMAP shows. Causes no writeback. */
int cow_measure(int fd, struct cow_usage *usage);

/* XFS frees the blocks of deleted files in the background. This waits for that, as the two
 * functions below also do. Needs CAP_SYS_ADMIN. */
int cow_await_deletions(int fd);

/* XFS_IOC_FREE_EOFBLOCKS: cancels the reservations, and the speculative preallocation, of all files
 * on the filesystem that are not dirty, locked or in direct I/O at this moment. Linux 6.12 and
 * later also skip files that are open for writing. Needs CAP_SYS_ADMIN. */
int cow_cancel_idle(int fd);

/* The same for the files of `like`'s owner that are at least as large, also open and locked ones.
 * Gives -ETIMEDOUT if the kernel is still waiting for one at `deadline`, of monotonic_ms(). The
 * call then goes on in a process of its own, which holds flock(2) on the open file `lock`. */
int cow_cancel_open(int fd, const struct statx *like, int lock, uint64_t deadline);
