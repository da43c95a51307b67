/* A user controls all in their state, and can change it at any moment. So nothing in it is read, no
 * link or mount is followed, no lock is waited for, and nothing is changed but by unlinkat(2). */
#include "lib/state/other_states.h"

#include "lib/base/io.h"
#include "lib/base/log.h"
#include "lib/base/stop.h"
#include "lib/fs/mounts.h"
#include "lib/fs/tree.h"
#include "lib/state/state_files.h"
#include "lib/state/volume.h"

#include <sys/file.h>

/* Bytes of paths. The states beyond that are left to later passes. */
#define NOTED_SIZE_MAX (256 * KIB)

int other_states_open_parent(const struct volume_paths *paths, const char *directory)
{
    bool has_crossed;
    return mount_map_open_across(&paths->mounts, paths->top, directory, &has_crossed);
}

struct other_state {
    int parent, fd;
    struct statx info;
};

static void other_state_close(struct other_state *other)
{
    close_fd(&other->parent);
    close_fd(&other->fd);
}

static bool has_file(int dir, const char *name)
{
    struct statx info;
    return tree_stat(dir, name, &info) == 0 && !S_ISDIR(info.stx_mode) && !is_mount_root(&info);
}

static int only_fatal(int result)
{
    return result == -ENOMEM || result == -ECANCELED || result > 0 ? result : 0;
}

/* Returns 1 if the directory has a state that root's state takes the place of. */
static int open_other(const struct volume_paths *paths, const char *directory,
                      struct other_state *other)
{
    struct statx lock;
    other->parent = other_states_open_parent(paths, directory);
    TRY(other->parent);
    other->fd = tree_open_directory(other->parent, STATE_NAME);
    TRY(other->fd);
    TRY(tree_stat(other->fd, "", &other->info));
    AUTO_CLOSE int locks = tree_open_directory(other->fd, "locks");
    TRY(locks);
    TRY(tree_stat(locks, "volume", &lock));
    if ((!*directory && other->info.stx_uid == 0) ||
        is_same_file(&other->info, &paths->state_info) || !S_ISREG(lock.stx_mode) ||
        lock.stx_uid != other->info.stx_uid || volume_paths_is_pinned(paths, other->fd) ||
        state_directory_has_user_data(other->fd))
        return 0;
    if (other->info.stx_uid != 0)
        return has_file(other->fd, IDENTITY_FILE) || has_file(other->fd, arena_name(FIRST_ARENA));
    if (!volume_paths_is_whole(paths))
        return 0;
    const char *refusal;
    TRY(state_directory_check(other->fd, &refusal));
    return !refusal && identity_is_outdated(other->fd) >= 0;
}

static int is_below_opt_out(const struct volume_paths *paths, const char *directory)
{
    AUTO_FREE char *path = strdup(directory);
    if (!path)
        return -ENOMEM;
    for (;;) {
        AUTO_CLOSE int dir = other_states_open_parent(paths, path);
        if (dir < 0 && dir != -ENOMEM)
            dir = mount_map_open_on_way(&paths->mounts, &paths->fs, paths->top, path);
        TRY(only_fatal(MIN(dir, 0)));
        if (dir >= 0 && tree_is_opted_out(dir))
            return 1;
        if (!*path)
            return 0;
        char *slash = strrchr(path, '/');
        *(slash ? slash : path) = '\0';
    }
}

static bool is_own_mount_point(const struct volume_paths *paths, const char *directory)
{
    for (size_t i = 0; i < paths->mounts.count; i++)
        if (strcmp(paths->mounts.items[i].root, directory) == 0)
            return true;
    return false;
}

/* Root's state at the mount point of a served path has served that very path. A pattern such as .*
 * is not meant for it. */
int other_states_is_spared(const struct volume_paths *paths, const struct scope *scope,
                           const char *directory, int state)
{
    struct statx info;
    AUTO_FREE char *path = path_join(directory, STATE_NAME);
    TRY(path ? tree_stat(state, "", &info) : -ENOMEM);
    if (scope_leaves_out(scope, path, true) &&
        !(info.stx_uid == 0 && is_own_mount_point(paths, directory)))
        return 1;
    return tree_is_opted_out(state) ? 1 : is_below_opt_out(paths, directory);
}

/* Returns 1 if the directory has such a state, and retiring it would be allowed and would remove
 * something. Any other would cost each pass a syncfs(2) and a commit. */
static int open_due(const struct volume_paths *paths, const struct scope *scope,
                    const char *directory, struct other_state *other)
{
    const int is_other = open_other(paths, directory, other);
    if (is_other <= 0)
        return is_other;
    const int is_spared = other_states_is_spared(paths, scope, directory, other->fd);
    return is_spared != 0 ? MIN(is_spared, 0) : state_directory_can_clear(other->fd);
}

static int add_other(struct volume_paths *paths, const char *directory)
{
    size_t size = 0;
    for (size_t i = 0; i < paths->others.count; i++) {
        if (strcmp(paths->others.items[i], directory) == 0)
            return 0;
        size += strlen(paths->others.items[i]) + 4 * sizeof(char *);
    }
    return size < NOTED_SIZE_MAX ? strings_add(&paths->others, directory) : 0;
}

int other_states_note(struct volume_paths *paths, const struct scope *scope, const char *directory,
                      const struct statx *info)
{
    CLEANUP(other_state_close) struct other_state other = {.parent = -1, .fd = -1};
    if (geteuid() != 0 || is_same_file(info, &paths->state_info))
        return 0;
    const int is_due = only_fatal(open_due(paths, scope, directory, &other));
    return is_due <= 0 ? is_due : add_other(paths, directory);
}

static int note(struct volume_paths *paths, const char *directory, bool with_users)
{
    CLEANUP(other_state_close) struct other_state other = {.parent = -1, .fd = -1};
    const int is_other = only_fatal(open_other(paths, directory, &other));
    if (is_other <= 0 || (other.info.stx_uid != 0 && !with_users))
        return MIN(is_other, 0);
    return add_other(paths, directory);
}

struct search {
    struct volume_paths *paths;
    bool with_users;
};

static int note_mount(const struct mount_entry *entry, void *context)
{
    const struct search *search = context;
    return entry->device == search->paths->mounts.device
               ? note(search->paths, entry->root, search->with_users)
               : 0;
}

static int note_subvolume(char *path, void *context)
{
    const struct search *search = context;
    char *slash = strrchr(path, '/');
    if (!slash || strcmp(slash + 1, STATE_NAME) != 0)
        return 0;
    *slash = '\0';
    return note(search->paths, path, search->with_users);
}

int other_states_find(struct volume_paths *paths, enum state_search extent)
{
    struct search search = {paths, extent == SEARCH_USERS};
    if (!volume_paths_is_whole(paths))
        return 0;
    TRY(only_fatal(mounts_each(note_mount, &search)));
    if (extent == SEARCH_MOUNTS)
        return 0;
    return only_fatal(fs_each_subvolume(&paths->fs, paths->top, note_subvolume, &search));
}

/* As open_due(), and the state's lock is then held. */
static int lock_due(const struct volume_paths *paths, const struct scope *scope,
                    const char *directory, struct other_state *other, int *lock)
{
    const int is_due = open_due(paths, scope, directory, other);
    if (is_due <= 0)
        return is_due;
    TRY(*lock = state_directory_lock(other->fd, LOCK_EX | LOCK_NB));
    return 1;
}

int other_states_exist(const struct volume_paths *paths, const struct scope *scope)
{
    int found = 0;
    for (size_t i = 0; found == 0 && i < paths->others.count; i++) {
        CLEANUP(other_state_close) struct other_state other = {.parent = -1, .fd = -1};
        AUTO_CLOSE int lock = -1;
        found = only_fatal(lock_due(paths, scope, paths->others.items[i], &other, &lock));
    }
    return found;
}

static int unlink_log_or_index(const struct state_entry *entry, void *context)
{
    (void)context;
    TRY(stop_check());
    return entry->is_ours && (strcmp(entry->part, "logs") == 0 || strcmp(entry->part, "index") == 0)
               ? io_remove(entry->dir, entry->name)
               : 0;
}

static int unlink_if_file(int dir, const char *name)
{
    return has_file(dir, name) ? io_remove(dir, name) : 0;
}

/* The directories and the locks stay, so a pass of the user that waits for the lock finds a new
 * state. The identity goes last, since it marks a state that is not yet empty. */
static int empty_users_state(const struct other_state *other)
{
    static const char *const files[] = {CATALOG_FILE, (CATALOG_FILE "-journal"), "summary", "seal",
                                        IDENTITY_FILE};
    for (uint64_t id = FIRST_ARENA; is_arena(id); id++)
        TRY(unlink_if_file(other->fd, arena_name(id)));
    TRY(only_fatal(state_files_each(other->fd, unlink_log_or_index, NULL)));
    for (size_t i = 0; i < ARRAY_SIZE(files); i++)
        TRY(unlink_if_file(other->fd, files[i]));
    return 0;
}

/* Returns 1 if it may have removed something. */
static int retire(const struct volume_paths *paths, const struct scope *scope,
                  const char *directory)
{
    CLEANUP(other_state_close) struct other_state other = {.parent = -1, .fd = -1};
    AUTO_CLOSE int lock = -1;
    const int is_due = lock_due(paths, scope, directory, &other, &lock);
    if (is_due <= 0)
        return is_due;
    AUTO_FREE char *name = volume_paths_name(paths, directory);
    if (!name)
        return -ENOMEM;
    const int result = other.info.stx_uid == 0
                           ? state_directory_remove(other.parent, STATE_NAME, other.fd)
                           : empty_users_state(&other);
    TRY(only_fatal(result));
    if (result >= 0)
        log_info("retired the state in %s, whose files root's state now serves", name);
    else
        log_info("the state in %s is not retired yet: %s", name, error_text(result));
    return 1;
}

/* btrfs counts an arena among the users of an extent until the next transaction commit. */
int other_states_retire(struct volume_paths *paths, const struct scope *scope)
{
    bool any = false;
    for (size_t i = 0; i < paths->others.count; i++) {
        const int retired = only_fatal(retire(paths, scope, paths->others.items[i]));
        TRY(retired);
        any |= retired > 0;
    }
    strings_free(&paths->others);
    return any ? only_fatal(fs_commit(&paths->fs, paths->top)) : 0;
}
