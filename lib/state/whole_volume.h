/* Root's volume is a whole filesystem, through however many mounts. Its top is the top directory of
 * the filesystem, which on btrfs is the top-level subvolume: no rollback takes a state from there.
 */
#pragma once

#include "lib/state/volume_paths.h"

/* For volume_paths_locate(). `start` is the directory at the absolute path `directory`. Returns 1
 * and fills `paths`, or 0 if the volume must end at the mount point: the top cannot be reached or
 * hold a state, or there is a pinned state on the way. */
int whole_volume_locate(struct volume_paths *paths, int start, const char *directory,
                        const struct volume_request *request);
