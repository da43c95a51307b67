/* Opening files in trees that other users control, with openat2(2) and RESOLVE_BENEATH, so that no
 * symbolic link or mount can redirect us. Also the joining and comparing of paths. */
#pragma once

#include "lib/base/util.h"

#include <sys/stat.h>

/* statx(2) of `name` in `dir`, or of `dir` itself if `name` is empty. Follows no symbolic link,
 * and triggers no automount. */
int tree_stat(int dir, const char *name, struct statx *info);

/* Whether the file is the root of a mount. */
static inline bool is_mount_root(const struct statx *info)
{
    return info->stx_attributes & STATX_ATTR_MOUNT_ROOT;
}

static inline bool is_same_file(const struct statx *a, const struct statx *b)
{
    return a->stx_ino == b->stx_ino && a->stx_dev_major == b->stx_dev_major &&
           a->stx_dev_minor == b->stx_dev_minor;
}

/* Opens the directory at `path`, of any length, below `dir`. It crosses no symbolic link and no
 * mount point. Returns the descriptor. */
int tree_open_directory(int dir, const char *path);

/* Opens the regular file `name` in `dir` for reading, and fills `info`. Anything else gives
 * -ENOENT without being opened; a file under a lease gives -EWOULDBLOCK. Returns the descriptor. */
int tree_open_file(int dir, const char *name, struct statx *info);

/* Clears the O_NONBLOCK of such a file, with which io_uring would refuse to wait for the disk. */
int tree_make_blocking(int fd);

#define OPT_OUT_NAME "user.dedupd"

/* Whether that value of the attribute is "off". */
bool tree_value_opts_out(const char *value, size_t size);

/* Whether the open file or directory has the attribute user.dedupd=off. */
bool tree_is_opted_out(int fd);

/* Whether an error from these functions means that the name now leads elsewhere or nowhere. */
bool tree_is_gone(int error);

/* "dir/name", or the one that is not empty. The caller frees it. NULL without memory. */
char *path_join(const char *dir, const char *name);

/* The absolute path, with no link resolved. The caller frees it. NULL without memory. */
char *path_absolute(const char *path);

/* What follows `prefix` in `path`, without the slash, or NULL if the path is not at or below it. */
const char *path_below(const char *prefix, const char *path);
