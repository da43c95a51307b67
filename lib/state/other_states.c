/* A user controls all in their state, and can change it at any moment. So nothing in it is read, no
 * link or mount is followed, no lock is waited for, and nothing is done but unlinkat(2). */
#include "lib/state/other_states.h"

#include "lib/base/io.h"
#include "lib/base/log.h"
#include "lib/base/stop.h"
#include "lib/fs/mounts.h"
#include "lib/fs/tree.h"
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

static bool has_entry(int dir, const char *name)
{
    return faccessat(dir, name, F_OK, AT_SYMLINK_NOFOLLOW) == 0;
}

static int only_fatal(int result)
{
    return result == -ENOMEM || result == -ECANCELED || result > 0 ? result : 0;
}

/* Returns 1 if the directory has a state that is to be retired. */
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
    if (is_same_file(&other->info, &paths->state_info) || lock.stx_uid != other->info.stx_uid ||
        state_directory_is_pinned(other->fd) || state_directory_has_user_data(other->fd))
        return 0;
    if (other->info.stx_uid != 0)
        return has_entry(other->fd, IDENTITY_FILE) || has_entry(other->fd, arena_name(FIRST_ARENA));
    if (!volume_paths_is_whole(paths) || !*directory)
        return 0;
    const char *refusal;
    TRY(state_directory_check(other->fd, &refusal));
    return !refusal && identity_is_outdated(other->fd) >= 0;
}

static int note(struct volume_paths *paths, const char *directory, bool with_users)
{
    CLEANUP(other_state_close) struct other_state other = {.parent = -1, .fd = -1};
    const int is_due = only_fatal(open_other(paths, directory, &other));
    if (is_due <= 0 || (other.info.stx_uid != 0 && !with_users))
        return MIN(is_due, 0);
    size_t size = 0;
    for (size_t i = 0; i < paths->others.count; i++) {
        if (strcmp(paths->others.items[i], directory) == 0)
            return 0;
        size += strlen(paths->others.items[i]) + 4 * sizeof(char *);
    }
    return size < NOTED_SIZE_MAX ? strings_add(&paths->others, directory) : 0;
}

int other_states_note(struct volume_paths *paths, const char *directory, const struct statx *info)
{
    return geteuid() != 0 || is_same_file(info, &paths->state_info) ? 0
                                                                    : note(paths, directory, true);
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

int other_states_exist(const struct volume_paths *paths)
{
    int found = 0;
    for (size_t i = 0; found == 0 && i < paths->others.count; i++) {
        CLEANUP(other_state_close) struct other_state other = {.parent = -1, .fd = -1};
        found = only_fatal(open_other(paths, paths->others.items[i], &other));
    }
    return found;
}

static int unlink_entry(int dir, const char *name, void *context)
{
    (void)context;
    TRY(stop_check());
    return io_remove(dir, name);
}

/* The user could have renamed a directory of somebody else to that name. */
static int empty_part(const struct other_state *other, const char *name)
{
    struct statx info;
    AUTO_CLOSE int part = tree_open_directory(other->fd, name);
    TRY(part);
    TRY(tree_stat(part, "", &info));
    return info.stx_uid == other->info.stx_uid ? io_list(part, unlink_entry, NULL) : 0;
}

/* The directories and the locks stay, so a pass of the user that waits for the lock finds a new
 * state. The identity goes last, since it marks a state that is not yet empty. */
static int empty_users_state(const struct other_state *other)
{
    static const char *const files[] = {CATALOG_FILE, (CATALOG_FILE "-journal"), "summary", "seal",
                                        IDENTITY_FILE};
    for (uint64_t id = FIRST_ARENA; is_arena(id); id++)
        TRY(io_remove(other->fd, arena_name(id)));
    TRY(only_fatal(empty_part(other, "logs")));
    TRY(only_fatal(empty_part(other, "index")));
    for (size_t i = 0; i < ARRAY_SIZE(files); i++)
        TRY(io_remove(other->fd, files[i]));
    return 0;
}

static int retire(const struct volume_paths *paths, const char *directory)
{
    CLEANUP(other_state_close) struct other_state other = {.parent = -1, .fd = -1};
    const int is_due = open_other(paths, directory, &other);
    if (is_due <= 0)
        return is_due;
    AUTO_FREE char *name = volume_paths_name(paths, directory);
    AUTO_CLOSE int lock = name ? state_directory_lock(other.fd, LOCK_EX | LOCK_NB) : -ENOMEM;
    const int result = lock < 0 ? lock
                       : other.info.stx_uid == 0
                           ? MIN(state_directory_remove(other.parent, STATE_NAME, other.fd), 0)
                           : empty_users_state(&other);
    TRY(only_fatal(result));
    if (result == 0)
        log_info("retired the state in %s, whose files root's state now serves", name);
    else
        log_info("the state in %s is not retired yet: %s", name,
                 result == -EWOULDBLOCK ? "it is in use" : error_text(result));
    return 0;
}

/* btrfs counts an arena among the users of an extent until the next transaction commit. */
int other_states_retire(struct volume_paths *paths)
{
    for (size_t i = 0; i < paths->others.count; i++)
        TRY(only_fatal(retire(paths, paths->others.items[i])));
    const bool any = paths->others.count > 0;
    strings_free(&paths->others);
    return any ? only_fatal(fs_commit(&paths->fs, paths->top)) : 0;
}
