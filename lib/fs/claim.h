/* A claim checks that nobody uses a file or a block device, and keeps others out with flock(2) and
 * a lease (F_SETLEASE), where those are available.
 *
 * Of another host's users only locks are seen, and on OCFS2 only those of flock(2). */
#pragma once

#include "lib/fs/lease.h"

enum claim_kind {
    CLAIM_READ,      /* conflicts with writers, and the locks that a writer might hold */
    CLAIM_REPLACE,   /* also with any lock, and a read-only loop device */
    CLAIM_EXCLUSIVE, /* also with readers */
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
 * A block device is held with O_EXCL. Retries briefly, and then gives ERROR_IN_USE. */
int claim_take(struct claim *claim, int file, enum claim_kind kind);

/* Whether another program has begun to open the file since. Its open(2) waits for the release. */
bool claim_is_contested(const struct claim *claim);

/* Does nothing if no claim is held, so it suits CLEANUP. */
void claim_release(struct claim *claim);
