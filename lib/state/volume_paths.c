#include "lib/state/volume_paths.h"

#include "lib/base/io.h"
#include "lib/base/log.h"
#include "lib/fs/named.h"
#include "lib/fs/tree.h"
#include "lib/state/state_directory.h"

#include <libgen.h>
#include <string.h>
#include <sys/statvfs.h>

static int mount_id(int fd, uint64_t *id)
{
    struct statx info;
    TRY(checked(statx(fd, "", AT_EMPTY_PATH, STATX_MNT_ID, &info)));
    *id = info.stx_mnt_id;
    return 0;
}

static int open_path(const char *path)
{
    return named_open(path, O_RDONLY | O_DIRECTORY);
}

static int set_top(struct volume_paths *paths, int dir, const char *path)
{
    close_fd(&paths->top);
    free(paths->top_path);
    paths->top_path = strdup(path);
    paths->top = checked(fcntl(dir, F_DUPFD_CLOEXEC, 0));
    return paths->top_path ? MIN(paths->top, 0) : -ENOMEM;
}

/* Returns 1, and makes `dir` the top, if it holds a state directory that we may use. */
static int open_state_in(struct volume_paths *paths, int dir, const char *path, bool *is_absent)
{
    AUTO_CLOSE int state = tree_open_directory(dir, STATE_NAME);
    *is_absent = state == -ENOENT;
    if (*is_absent)
        return 0;
    const char *refusal = "it is not a directory of ours";
    TRY(state >= 0 ? state_directory_check(state, &refusal) : state == -ENOMEM ? state : 0);
    if (refusal) {
        log_debug("%s/" STATE_NAME " is not used: %s", path, refusal);
        return 0;
    }
    paths->state = take_fd(&state);
    TRY(set_top(paths, dir, path));
    return 1;
}

/* Below the mount point, a state directory counts only where no other user can have put it. */
static bool is_trusted_parent(const struct statx *info)
{
    if (is_mount_root(info))
        return true;
    if (geteuid() != 0)
        return info->stx_uid == geteuid() || info->stx_uid == 0;
    return info->stx_uid == 0 && (!(info->stx_mode & 0022) || info->stx_mode & S_ISVTX);
}

static bool can_hold_state(int dir, const struct statx *info)
{
    return (is_mount_root(info) || info->stx_uid == geteuid()) &&
           faccessat(dir, ".", W_OK, AT_EACCESS) == 0;
}

/* Goes up from `start` to the mount point, and shortens `path` as it goes. With `search`, the top
 * is the nearest directory that has a usable state, or else the highest that could hold one.
 * Without `search`, it is the mount point. */
static int find_top(struct volume_paths *paths, int start, char *path, bool search)
{
    AUTO_CLOSE int dir = checked(fcntl(start, F_DUPFD_CLOEXEC, 0));
    while (dir >= 0) {
        struct statx info;
        TRY(tree_stat(dir, "", &info));
        bool is_absent = false;
        const int found =
            search && is_trusted_parent(&info) ? open_state_in(paths, dir, path, &is_absent) : 0;
        if (found != 0)
            return MIN(found, 0);
        /* Root's state belongs at the mount point, where no other user can move it. */
        const bool allowed = geteuid() != 0 || is_mount_root(&info);
        if (!search || (allowed && is_absent && can_hold_state(dir, &info)))
            TRY(set_top(paths, dir, path));
        if (is_mount_root(&info) || strcmp(path, "/") == 0)
            return 0;
        AUTO_CLOSE int below = take_fd(&dir);
        dir = io_open_directory(below, "..", false);
        path = dirname(path);
    }
    return dir == -EACCES ? 0 : dir;
}

static int open_parent_of(const char *path)
{
    AUTO_FREE char *copy = strdup(path);
    return copy ? open_path(dirname(copy)) : -ENOMEM;
}

static const char *base_name(const char *path)
{
    return strrchr(path, '/') + 1;
}

/* named_resolve(), where the last name need not exist. */
static char *resolve_new(const char *path)
{
    char *real = named_resolve(path);
    if (real || errno != ENOENT)
        return real;
    AUTO_FREE char *parent = strdup(path);
    AUTO_FREE char *name = strdup(path);
    AUTO_FREE char *real_parent = parent && name ? named_resolve(dirname(parent)) : NULL;
    return real_parent ? path_join(real_parent, basename(name)) : NULL;
}

/* A state that the user names must be on the files' mount, or FICLONERANGE into the arena could
 * fail with EXDEV. */
static int open_named_state(struct volume_paths *paths, const char *state)
{
    paths->state_path = resolve_new(state);
    if (!paths->state_path)
        return log_failure(-EINVAL, "state directory %s: %s", state, error_text(-errno));
    AUTO_CLOSE int fd = open_path(paths->state_path);
    AUTO_CLOSE int parent = fd == -ENOENT ? open_parent_of(paths->state_path) : -1;
    uint64_t top_mount = 0;
    uint64_t state_mount = 1;
    if (fd < 0 && parent < 0)
        return log_failure(fd, "state directory %s: %s", state, error_text(fd));
    if (mount_id(paths->top, &top_mount) < 0 || mount_id(MAX(fd, parent), &state_mount) < 0 ||
        top_mount != state_mount)
        return log_failure(-EXDEV,
                           "state directory %s is not on the same filesystem and mount as the "
                           "files; name one under %s",
                           state, paths->top_path);
    const char *refusal = NULL;
    const int result = fd >= 0 ? state_directory_check(fd, &refusal) : 0;
    if (result < 0)
        refusal = error_text(result);
    if (refusal)
        return log_failure(-EPERM, "state directory %s cannot be used: %s", state, refusal);
    paths->state = fd >= 0 ? take_fd(&fd) : -1;
    return 0;
}

static int check_writable(int dir, const char *path)
{
    struct statvfs info;
    if (fstatvfs(dir, &info) == 0 && info.f_flag & ST_RDONLY)
        return log_failure(-EROFS, "%s is on a read-only mount; remount it read-write", path);
    return 0;
}

/* Opens `real` if it is a directory. For a regular file, cuts `real` to its parent and opens
 * that. */
static int open_start(char *real)
{
    struct statx info;
    TRY(tree_stat(AT_FDCWD, real, &info));
    if (!S_ISDIR(info.stx_mode) && !S_ISREG(info.stx_mode))
        return -ENOTDIR;
    return open_path(S_ISDIR(info.stx_mode) ? real : dirname(real));
}

int volume_paths_locate(const char *path, const char *state, enum volume_use use,
                        struct volume_paths *paths, char **relative_path)
{
    AUTO_FREE char *real = named_resolve(path);
    AUTO_FREE char *directory = real ? strdup(real) : NULL;
    AUTO_CLOSE int start = directory ? open_start(directory) : last_error();
    if (start < 0)
        return log_failure(start, "%s: %s; %s", path, error_text(start),
                           start == ERROR_UNTRUSTED_LINK
                               ? "name the place itself"
                               : "check that it names a directory or a file");
    TRY(fs_identify(start, path, use == VOLUME_INSPECT, &paths->fs));
    if (use == VOLUME_WRITE)
        TRY(check_writable(start, path));
    AUTO_FREE char *copy = strdup(directory);
    if (fs_is_simulated(&paths->fs))
        state = NULL;
    int result =
        copy ? find_top(paths, start, directory, !state && !fs_is_simulated(&paths->fs)) : -ENOMEM;
    if (result == 0 && paths->top < 0 && use == VOLUME_INSPECT)
        result = find_top(paths, start, copy, false);
    if (result < 0)
        return log_failure(result, "%s: cannot look for " STATE_NAME ": %s", path,
                           error_text(result));
    if (paths->top < 0)
        return log_failure(-EACCES,
                           "%s: no place for " STATE_NAME ": the name is taken by another user, or "
                           "you cannot write there; name a directory of yours with --state",
                           path);
    if (state)
        TRY(open_named_state(paths, state));
    else
        paths->state_path = path_join(paths->top_path, STATE_NAME);
    *relative_path = strdup(path_below(paths->top_path, real));
    if (!*relative_path || !paths->state_path)
        return log_failure(-ENOMEM, "%s: %s", path, strerror(ENOMEM));
    return 0;
}

static int open_state_parent(const struct volume_paths *paths)
{
    const char *below = path_below(paths->top_path, paths->state_path);
    if (below && !strchr(below, '/'))
        return io_open_directory(paths->top, ".", false);
    return open_parent_of(paths->state_path);
}

static int make_state(struct volume_paths *paths)
{
    AUTO_CLOSE int parent = open_state_parent(paths);
    TRY(parent);
    const int made = fs_make_state_directory(&paths->fs, parent, base_name(paths->state_path));
    if (made != -EEXIST)
        TRY(made);
    paths->is_new = made == 0;
    AUTO_CLOSE int state = tree_open_directory(parent, base_name(paths->state_path));
    TRY(state);
    const char *refusal;
    TRY(state_directory_check(state, &refusal));
    if (refusal)
        return -EEXIST;
    paths->state = take_fd(&state);
    return 0;
}

int volume_paths_make_state(struct volume_paths *paths)
{
    int result = paths->state < 0 ? make_state(paths) : 0;
    if (result == 0)
        result = state_directory_init(paths->state);
    if (result == 0)
        result = tree_stat(paths->state, "", &paths->state_info);
    if (result < 0 && result != -ENOSPC && result != -EDQUOT)
        log_error("cannot set up %s: %s", paths->state_path, error_text(result));
    if (result < 0 && paths->is_new && paths->state >= 0)
        volume_paths_remove_state(paths);
    return result;
}

bool volume_paths_is_state(const struct volume_paths *paths, const char *name,
                           const struct statx *info)
{
    const struct statx *own = &paths->state_info;
    return strcmp(name, STATE_NAME) == 0 ||
           (info->stx_ino == own->stx_ino && info->stx_dev_major == own->stx_dev_major &&
            info->stx_dev_minor == own->stx_dev_minor);
}

int volume_paths_clear_state(const struct volume_paths *paths)
{
    return state_directory_clear(paths->state);
}

int volume_paths_remove_state(struct volume_paths *paths)
{
    TRY(volume_paths_clear_state(paths));
    close_fd(&paths->state);
    AUTO_CLOSE int parent = open_state_parent(paths);
    TRY(parent);
    return checked(unlinkat(parent, base_name(paths->state_path), AT_REMOVEDIR));
}

void volume_paths_free(struct volume_paths *paths)
{
    close_fd(&paths->top);
    close_fd(&paths->state);
    free(TAKE(paths->top_path));
    free(TAKE(paths->state_path));
}
