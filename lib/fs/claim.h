/* A claim: finding that nobody uses a file or a block device, and keeping it so with flock(2) and
 * a lease, where those can be had.
 *
 * Of another host's users only locks are seen, and on OCFS2 only those of flock(2). */
#pragma once

#include "lib/fs/lease.h"

enum claim_kind {
    CLAIM_READ,      /* against writers, and the locks that a writer might hold */
    CLAIM_REPLACE,   /* also against any lock, and a read-only loop device */
    CLAIM_EXCLUSIVE, /* also against readers */
};

/* Starts as CLAIM_INIT. */
struct claim {
    int fd;
    struct lease lease;
    bool is_partial; /* without a lease and without root, other users' programs are not seen */
    char cause[128]; /* after ERROR_IN_USE; it follows "FILE is " */
};

#define CLAIM_INIT ((struct claim){.fd = -1, .lease.fd = -1})

/* Opens the file anew, so `file` may be an O_PATH descriptor, and its own locks are not disturbed.
 * A write lease allows no second open file description, so CLAIM_EXCLUSIVE uses that of `file`.
 * A block device is held with O_EXCL. A use that ends within a moment is waited for. */
int claim_take(struct claim *claim, int file, enum claim_kind kind);

/* Whether a program has begun to open the file since. It waits until the claim is released. */
bool claim_is_contested(const struct claim *claim);

void claim_release(struct claim *claim);
