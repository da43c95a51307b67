/* XFS's copy-on-write reservations. A write to a shared block reserves the file's cowextsize around
 * it, 32 blocks by default. df(1) and quotas count that space, and FIEMAP does not show it. */
#pragma once

#include "lib/base/util.h"

enum cow_hint {
    COW_HINT_UNSET,
    COW_HINT_BLOCK,     /* one block, so nothing extra is reserved */
    COW_HINT_OTHER,     /* somebody has chosen a larger one */
    COW_HINT_OVERRULED, /* by a larger extsize, which cannot be changed once a file has data */
};

/* Returns the file's enum cow_hint. */
int cow_get_hint(int fd);

/* Sets a cowextsize of one block, which moves the file's ctime. Gives -EPERM for a set-user-ID or
 * set-group-ID file. */
int cow_set_hint(int fd);

struct cow_usage {
    bool has_shared_blocks;
    uint64_t reserved; /* bytes */
};

/* Writes out nothing. */
int cow_measure(int fd, struct cow_usage *usage);

/* Cancels the reservations of all files on the filesystem that are neither dirty nor in direct I/O
 * at this moment, and their speculative preallocation. Needs CAP_SYS_ADMIN. */
int cow_cancel_reservations(int fd);
