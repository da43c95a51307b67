/* Opening a file that only a back reference names, in a snapshot that need not be mounted.
 *
 * It has the rules of the same inode in the snapshot's origin or, if that has been deleted, of the
 * same path there. Its own path and attributes can only forbid more. */
#pragma once

#include "lib/task/file_cache.h"

struct snapshot_file {
    struct handle handle; /* its row has only the subvolume and the inode */
    struct inode_item item;
    uint64_t domain;
};

#define SNAPSHOT_FILE_INIT ((struct snapshot_file){.handle.file.fd = -1})

/* Returns 1 if it is open, and may be either side of FIDEDUPERANGE. Otherwise returns 0 and the
 * reason. It closes what `file` held. */
int snapshot_file_open(const struct pass_env *env, struct inode_id id, struct snapshot_file *file,
                       enum skip *reason);

/* Returns 1 if those rules exclude a file that is cataloged under its own path. */
int snapshot_file_is_excluded(const struct pass_env *env, struct inode_id id);

void snapshot_file_close(struct snapshot_file *file);
