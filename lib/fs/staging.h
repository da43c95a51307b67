/* An unnamed file (O_TMPFILE) in the btrfs subvolume of a user's file, so that the qgroups of that
 * subvolume are charged for what is written to it. */
#pragma once

#include "lib/fs/extents.h"
#include "lib/fs/mount_map.h"

/* Returns its descriptor. `path` leads from `top` to `file`, whose compression attribute it gets.
 * It is made in the nearest directory that the caller may write to. O_TMPFILE does not modify
 * the directory. Only setting an attribute may reach an inotify watch with IN_EXCL_UNLINK, as one
 * IN_ATTRIB for a name that does not exist. */
int staging_open(const struct mount_map *mounts, int top, const char *path,
                 const struct fs_file *file);
