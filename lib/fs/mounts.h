/* What the mount table says of the mount that a file is on. */
#pragma once

#include "lib/base/util.h"

/* Its line in /proc/self/mountinfo, which the caller frees, or NULL. */
char *mount_line(int fd);

/* Whether both are on one filesystem, by whatever mounts and subvolumes. True if in doubt. */
bool mounts_share_filesystem(int first, int second);
