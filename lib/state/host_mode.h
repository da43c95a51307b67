/* The operations on the state that differ between a volume of one host and a clustered one. The
 * table is chosen when the volume is opened. daemon/pass/pass_mode.h does the same for a pass's
 * phases. */
#pragma once

#include "lib/base/log.h"
#include "lib/state/files.h"

struct volume;

struct host_mode {
    bool has_remote_files;     /* rows have owners, and other hosts' files are only handed off */
    bool has_remote_index;     /* other hosts merge shards and reuse slots while this pass runs */
    bool yields_catalog;       /* they wait for the catalog's flock(2), so release it during I/O */
    uint64_t checkpoint_ms;    /* the longest that a transaction should last */
    enum log_level wait_level; /* of the message about waiting for a lock */

    /* Call it before a long wait. On a clustered volume it commits, and so unlocks the catalog. */
    int (*yield)(struct volume *volume);

    /* Under the catalog's lock, before FICLONERANGE into an arena. Returns 1 if a host died between
     * its clone and its commit, so that free slots may hold blocks. */
    int (*begin_cloning)(struct volume *volume);

    /* Before a file is read: keeps other hosts from reading it too. */
    int (*begin_reading)(struct volume *volume, struct file_row *row);

    /* Before a slice is recorded: reloads the row, which a remote host may have changed after a
     * commit. Returns 1 if this host is still to read the file. */
    int (*resume_reading)(struct volume *volume, struct file_row *row);
};

extern const struct host_mode single_host_mode, clustered_mode;
