#include "lib/state/volume_paths.h"

#include "lib/base/io.h"
#include "lib/base/log.h"
#include "lib/fs/mounts.h"
#include "lib/fs/named.h"
#include "lib/fs/tree.h"
#include "lib/state/whole_volume.h"

#include <libgen.h>
#include <string.h>
#include <sys/file.h>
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
    const char *refusal;
    AUTO_CLOSE int state = state_directory_open(dir, &refusal);
    *is_absent = state == -ENOENT;
    if (refusal)
        log_debug("%s/" STATE_NAME " is not used: %s", path, refusal);
    if (state < 0)
        return *is_absent || refusal ? 0 : state;
    paths->state = take_fd(&state);
    TRY(set_top(paths, dir, path));
    return 1;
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
        const int found = search && state_directory_trusts_parent(&info)
                              ? open_state_in(paths, dir, path, &is_absent)
                              : 0;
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
    if (fd >= 0 && state_directory_is_stub(fd)) {
        close_fd(&fd);
        fd = -ENOENT;
    }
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
    paths->is_explicit = true;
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

static const char idmapped_text[] =
    "it is on an idmapped mount, through which you cannot own a state directory; name the files "
    "through a mount without the mapping";

/* For a volume that ends at the mount point or below it. */
static int locate_in_mount(struct volume_paths *paths, int start, char *directory,
                           const char *state, enum volume_use use)
{
    AUTO_FREE char *copy = strdup(directory);
    TRY(copy ? find_top(paths, start, directory, !state && !fs_is_simulated(&paths->fs)) : -ENOMEM);
    return paths->top < 0 && use == VOLUME_INSPECT ? find_top(paths, start, copy, false) : 0;
}

static bool may_be_whole(const struct fs *fs, const struct volume_request *request)
{
    return geteuid() == 0 && !request->state && !request->is_clustered && !fs_is_cluster_fs(fs) &&
           !fs_is_simulated(fs);
}

int volume_paths_locate(const char *path, const struct volume_request *request,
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
    TRY(fs_identify(start, path, request->use == VOLUME_INSPECT, &paths->fs));
    if (request->use == VOLUME_WRITE)
        TRY(check_writable(start, path));
    const char *state = fs_is_simulated(&paths->fs) ? NULL : request->state;
    paths->named_states = request->named_states;
    int result = may_be_whole(&paths->fs, request)
                     ? whole_volume_locate(paths, start, directory, request)
                     : 0;
    if (result == 0)
        result = locate_in_mount(paths, start, directory, state, request->use);
    if (result < 0)
        return log_failure(result, "%s: cannot look for " STATE_NAME ": %s", path,
                           error_text(result));
    const bool is_whole = volume_paths_is_whole(paths);
    if (paths->top < 0 && !is_whole)
        return log_failure(-EACCES, "%s: no place for " STATE_NAME ": %s", path,
                           mounts_is_idmapped(start)
                               ? idmapped_text
                               : "the name is taken by another user, or you cannot write there; "
                                 "name a directory of yours with --state");
    if (state)
        TRY(open_named_state(paths, state));
    else if (!is_whole)
        paths->state_path = path_join(paths->top_path, STATE_NAME);
    *relative_path =
        path_join(is_whole ? paths->mounts.items->root : "", path_below(paths->top_path, real));
    if (!*relative_path || !paths->state_path)
        return log_failure(-ENOMEM, "%s: %s", path, strerror(ENOMEM));
    return 0;
}

bool volume_paths_is_pinned(const struct volume_paths *paths, int state)
{
    struct statx info, named;
    if (state_directory_is_pinned(state))
        return true;
    if (!paths->named_states || tree_stat(state, "", &info) < 0)
        return false;
    const struct strings *list = &paths->named_states->list;
    for (size_t i = 0; i < list->count; i++)
        if (statx(AT_FDCWD, list->items[i], AT_NO_AUTOMOUNT, STATX_INO, &named) == 0 &&
            is_same_file(&info, &named))
            return true;
    return false;
}

static bool has_string(const struct strings *strings, const char *text)
{
    for (size_t i = 0; i < strings->count; i++)
        if (strcmp(strings->items[i], text) == 0)
            return true;
    return false;
}

int volume_paths_join(struct volume_paths *paths, const struct volume_paths *other)
{
    if (volume_paths_is_whole(other) && !mount_map_find(&paths->mounts, other->mounts.items->id))
        TRY(mount_map_add(&paths->mounts, other->mounts.items));
    for (size_t i = 0; i < other->others.count; i++)
        if (!has_string(&paths->others, other->others.items[i]))
            TRY(strings_add(&paths->others, other->others.items[i]));
    return 0;
}

char *volume_paths_name(const struct volume_paths *paths, const char *path)
{
    return volume_paths_is_whole(paths) ? mount_map_name(&paths->mounts, path)
                                        : path_join(paths->top_path, path);
}

int volume_paths_wait_for_state(const struct volume_paths *paths, int state)
{
    const int lock = state_directory_lock(state, LOCK_EX | LOCK_NB);
    if (lock != -EWOULDBLOCK)
        return lock;
    log_info("%s: waiting for another pass to finish", paths->top_path);
    return state_directory_lock(state, LOCK_EX);
}

static const char *state_name(const struct volume_paths *paths)
{
    return paths->is_explicit ? base_name(paths->state_path) : STATE_NAME;
}

static int open_state_parent(const struct volume_paths *paths)
{
    bool has_crossed;
    if (paths->is_at_origin)
        return mount_map_open_across(&paths->mounts, paths->top, paths->origin, &has_crossed);
    const char *below = path_below(paths->top_path, paths->state_path);
    if (!paths->is_explicit || (below && *below && !strchr(below, '/')))
        return io_open_directory(paths->top, ".", false);
    return open_parent_of(paths->state_path);
}

/* After a rollback, the name is taken by a stub in which nothing can be created. */
static int remove_stub(int parent, const char *name)
{
    AUTO_CLOSE int old = tree_open_directory(parent, name);
    return old >= 0 && state_directory_is_stub(old) ? checked(unlinkat(parent, name, AT_REMOVEDIR))
                                                    : 0;
}

static int make_state(struct volume_paths *paths)
{
    AUTO_CLOSE int parent = open_state_parent(paths);
    TRY(parent);
    TRY(remove_stub(parent, state_name(paths)));
    const int made = fs_make_state_directory(&paths->fs, parent, state_name(paths));
    if (made != -EEXIST)
        TRY(made);
    paths->is_new = made == 0;
    AUTO_CLOSE int state = tree_open_directory(parent, state_name(paths));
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
        result = state_directory_init(paths->state, paths->is_explicit);
    if (result == 0)
        result = tree_stat(paths->state, "", &paths->state_info);
    if ((result == -EOVERFLOW || result == -EACCES) && mounts_is_idmapped(paths->top))
        log_error("cannot set up %s: %s", paths->state_path, idmapped_text);
    else if (result < 0 && result != -ENOSPC && result != -EDQUOT)
        log_error("cannot set up %s: %s", paths->state_path, error_text(result));
    if (result < 0 && paths->is_new && paths->state >= 0)
        volume_paths_remove_state(paths);
    return result;
}

bool volume_paths_is_state(const struct volume_paths *paths, const char *name,
                           const struct statx *info)
{
    return strcmp(name, STATE_NAME) == 0 || is_same_file(info, &paths->state_info);
}

int volume_paths_clear_state(const struct volume_paths *paths)
{
    return state_directory_clear(paths->state);
}

int volume_paths_remove_state(struct volume_paths *paths)
{
    AUTO_CLOSE int parent = open_state_parent(paths);
    TRY(parent);
    const int is_gone = state_directory_remove(parent, state_name(paths), paths->state);
    if (is_gone != 0)
        close_fd(&paths->state);
    return MIN(is_gone, 0);
}

void volume_paths_free(struct volume_paths *paths)
{
    close_fd(&paths->top);
    close_fd(&paths->state);
    free(TAKE(paths->top_path));
    free(TAKE(paths->state_path));
    free(TAKE(paths->origin));
    mount_map_free(&paths->mounts);
    strings_free(&paths->others);
}
