/* File leases: see F_SETLEASE in fcntl(2). They tell whether a file is open or mapped on this host,
 * and make a new open(2) wait, for at most fs.lease-break-time. Other hosts do not see them.
 *
 * A lease belongs to the open file description. It needs ownership of the file, or CAP_LEASE. */
#pragma once

#include "lib/base/util.h"

enum lease_kind {
    LEASE_READ,  /* nobody has the file open for writing, the caller included */
    LEASE_WRITE, /* nobody else has the file open at all */
};

struct lease {
    int fd; /* not owned; -1 if no lease is held */
    enum lease_kind kind;
};

#define LEASE_INIT ((struct lease){.fd = -1})

/* Gives -EAGAIN if the file is in use, -EACCES without the right, and -EINVAL where the filesystem
 * or fs.leases-enable allows no leases. */
int lease_take(struct lease *lease, int fd, enum lease_kind kind);

/* False once an open(2) or truncate(2) waits for the lease, or has timed out waiting. */
bool lease_is_intact(const struct lease *lease);

/* Does nothing if no lease is held, so it suits CLEANUP. */
void lease_release(struct lease *lease);
