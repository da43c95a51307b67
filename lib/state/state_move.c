#include "lib/state/state_move.h"

#include "lib/base/io.h"
#include "lib/base/log.h"
#include "lib/base/record.h"
#include "lib/fs/remap.h"
#include "lib/fs/tree.h"
#include "lib/state/clean_marker.h"
#include "lib/state/other_states.h"
#include "lib/state/schema.h"
#include "lib/state/volume.h"

#include <stdio.h>
#include <sys/file.h>

static const struct record_format origin_format = {"deduporg", 1};

static bool is_before(const struct statx_timestamp *a, const struct statx_timestamp *b)
{
    return a->tv_sec != b->tv_sec ? a->tv_sec < b->tv_sec : a->tv_nsec < b->tv_nsec;
}

/* Returns 1 if the arena is a copy with blocks of its own. An arena starts with a hole, which a
 * copy may have filled. A copy that keeps holes and times has an mtime before its birth time. */
static int is_copied_arena(const struct fs *fs, int state, uint64_t id)
{
    struct statx info;
    AUTO_CLOSE int fd = io_open(state, arena_name(id), O_RDONLY | O_NONBLOCK);
    if (fd < 0)
        return fd == -ENOMEM ? fd : 0;
    TRY(tree_stat(fd, "", &info));
    if (info.stx_size < REMAP_LENGTH_MAX)
        return 0;
    if (lseek(fd, 0, SEEK_HOLE) == (off_t)info.stx_size)
        return 1;
    if (!(info.stx_mask & STATX_BTIME) || !is_before(&info.stx_mtime, &info.stx_btime))
        return 0;
    struct extent_cursor extents;
    const struct extent *first;
    extents_start(&extents, &(struct fs_file){fs, fd, info.stx_ino}, 0, info.stx_size);
    const int found = extents_next(&extents, &first);
    return found <= 0 ? found : !(first->flags & EXTENT_REFLINKED);
}

/* The hosts of a cluster have different clocks. */
static int is_copy(const struct fs *fs, int state)
{
    int result = 0;
    for (uint64_t id = FIRST_ARENA; result == 0 && is_arena(id) && !fs_is_cluster_fs(fs); id++)
        result = is_copied_arena(fs, state, id);
    if (result <= 0)
        return result;
    return !state_directory_has_user_data(state) && identity_is_outdated(state) >= 0;
}

/* Whether a state at the top would give way to a larger one. */
static int is_replaceable(const struct volume_paths *paths, int state)
{
    struct identity identity;
    const int result = identity_load(state, &identity);
    if (result < 0 && result != -ENOENT)
        return result == ERROR_TOO_NEW || result == ERROR_DAMAGED ? 0 : result;
    const bool is_old = result == 0 ? identity.version < state_version()
                                    : faccessat(state, CATALOG_FILE, F_OK, AT_SYMLINK_NOFOLLOW) < 0;
    return is_old && !state_directory_has_user_data(state) && !volume_paths_is_pinned(paths, state);
}

/* Takes over `*state`, which may be -1. `directory` holds it, and is "" for the top. */
static int use_state(struct volume_paths *paths, int *state, const char *directory)
{
    CLEANUP(record_free) struct record record = {0};
    const int loaded = *directory || *state < 0
                           ? -ENOENT
                           : record_load(*state, STATE_ORIGIN_FILE, &origin_format, &record);
    TRY(loaded == -ENOENT || loaded == ERROR_DAMAGED || loaded == ERROR_TOO_NEW ? 0 : loaded);
    const size_t size = loaded == 0 ? decoder_left(&record.body) : 0;
    AUTO_FREE char *origin = *directory ? strdup(directory) : calloc(size + 1, 1);
    AUTO_FREE char *path = path_join(directory, STATE_NAME);
    AUTO_FREE char *name = origin && path ? volume_paths_name(paths, path) : NULL;
    if (!name)
        return -ENOMEM;
    if (size > 0)
        get_bytes(&record.body, origin, size);
    free(paths->origin);
    free(paths->state_path);
    close_fd(&paths->state);
    paths->origin = TAKE(origin);
    paths->state_path = TAKE(name);
    paths->state = take_fd(state);
    paths->is_at_origin = *directory;
    return 0;
}

static int use_state_at_top(struct volume_paths *paths)
{
    const char *refusal;
    AUTO_CLOSE int state = state_directory_open(paths->top, &refusal);
    TRY(state == -ENOENT ? 0 : state);
    state = MAX(state, -1);
    return use_state(paths, &state, "");
}

/* Opens a state of root's that could be moved. */
static int open_candidate(const struct volume_paths *paths, const char *directory)
{
    struct statx info;
    struct identity identity;
    const char *refusal;
    AUTO_CLOSE int parent = other_states_open_parent(paths, directory);
    TRY(parent);
    TRY(tree_stat(parent, "", &info));
    AUTO_CLOSE int state = state_directory_open(parent, &refusal);
    TRY(state);
    if (!state_directory_trusts_parent(&info) || volume_paths_is_pinned(paths, state))
        return -EPERM;
    TRY(identity_load(state, &identity));
    const int copied = is_copy(&paths->fs, state);
    return copied < 0 ? copied : copied ? -EXDEV : take_fd(&state);
}

static int choose(struct volume_paths *paths)
{
    uint64_t largest = 0;
    const int has_choice = paths->state < 0 ? 1 : is_replaceable(paths, paths->state);
    TRY(has_choice);
    TRY(use_state_at_top(paths));
    if (!has_choice)
        return 0;
    TRY(other_states_find(paths, SEARCH_USERS));
    if (paths->state >= 0 && paths->others.count > 0)
        TRY(state_size(paths->state, &largest));
    for (size_t i = 0; i < paths->others.count; i++) {
        uint64_t size = 0;
        AUTO_CLOSE int state = open_candidate(paths, paths->others.items[i]);
        const int result = state < 0 ? state : state_size(state, &size);
        TRY(result == -ENOMEM ? result : 0);
        if (size > largest)
            TRY(use_state(paths, &state, paths->others.items[i]));
        largest = MAX(largest, size);
    }
    return 0;
}

static int explain(const struct volume_paths *paths, const char *failed, int error)
{
    if (error >= 0 || error == -ENOMEM || error == -ECANCELED)
        return MIN(error, 0);
    return log_failure(error, "%s: cannot %s: %s", paths->state_path, failed, error_text(error));
}

int state_move_choose(struct volume_paths *paths)
{
    return volume_paths_is_whole(paths) ? explain(paths, "open the state", choose(paths)) : 0;
}

static bool holds(int parent, int state)
{
    struct statx named, opened;
    return tree_stat(parent, STATE_NAME, &named) == 0 && tree_stat(state, "", &opened) == 0 &&
           is_same_file(&named, &opened);
}

/* One rename(2) moves the state, so a crash leaves it whole at either place. The origin is written
 * first, and counts only at the top. btrfs renames a subvolume into any other. */
static int rename_to_top(const struct volume_paths *paths, int parent, unsigned flags)
{
    AUTO_CLOSE int top =
        fs_open_top(&paths->fs, paths->top, parent); /* both must be on one mount */
    if (top == -EPERM || top == -ENOSYS)
        top = io_open_directory(paths->top, ".", false);
    TRY(top);
    TRY(record_save(paths->state, STATE_ORIGIN_FILE, &origin_format, paths->origin,
                    strlen(paths->origin), true));
    TRY(checked(renameat2(parent, STATE_NAME, top, STATE_NAME, flags)));
    if (!holds(top, paths->state)) { /* the owner of the mount point has swapped it */
        TRY(checked(renameat2(top, STATE_NAME, parent, STATE_NAME, flags)));
        return -ESTALE;
    }
    return io_sync(top);
}

/* The state at the top is removed only once the other has its place, since the rename can fail.
 * After a crash in between, it is retired like any other state. Returns 1 if it has given way. */
static int replace_top(const struct volume_paths *paths, int parent, int old)
{
    AUTO_CLOSE int lock = volume_paths_wait_for_state(paths, old);
    TRY(lock == -ENOENT ? 0 : lock);
    const int may_go = is_replaceable(paths, old);
    if (may_go <= 0)
        return may_go;
    TRY(rename_to_top(paths, parent, RENAME_EXCHANGE));
    return state_directory_remove(parent, STATE_NAME, old) == -ENOMEM ? -ENOMEM : 1;
}

/* Returns 1 if it has moved the state, and 0 if another process has settled the matter. */
static int move_locked(const struct volume_paths *paths)
{
    AUTO_CLOSE int lock = volume_paths_wait_for_state(paths, paths->state);
    TRY(lock);
    AUTO_CLOSE int parent = other_states_open_parent(paths, paths->origin);
    TRY(parent);
    if (!holds(parent, paths->state))
        return 0;
    const char *refusal;
    AUTO_CLOSE int old = state_directory_open(paths->top, &refusal);
    if (old != -ENOENT)
        return old < 0 ? old : replace_top(paths, parent, old);
    TRY(rename_to_top(paths, parent, RENAME_NOREPLACE));
    return 1;
}

/* EXDEV is for a plain directory in another subvolume or XFS project, and EPERM for an immutable or
 * append-only parent. Such a state can never be moved, and is retired like any other. */
static int move(struct volume_paths *paths, const struct scope *scope)
{
    const int is_spared = other_states_is_spared(paths, scope, paths->origin, paths->state);
    const int moved = is_spared == 0 ? move_locked(paths) : MIN(is_spared, 0);
    if (moved == -ENOSPC || moved == -EDQUOT) {
        log_info("%s stays where it is until there is room to move it", paths->state_path);
        return 0;
    }
    TRY(tree_is_gone(moved) || moved == -EEXIST || moved == -EROFS || moved == -EPERM ? 0 : moved);
    AUTO_FREE char *old = strdup(paths->state_path);
    TRY(old ? use_state_at_top(paths) : -ENOMEM);
    if (moved > 0)
        log_info("moved %s to %s, where it serves the whole filesystem", old, paths->state_path);
    return 0;
}

/* Its catalog knows the inodes of another filesystem, so nothing in it is of use. */
static int drop_if_copied(struct volume_paths *paths)
{
    const int copied = is_copy(&paths->fs, paths->state);
    if (copied <= 0)
        return copied;
    AUTO_CLOSE int lock = state_directory_lock(paths->state, LOCK_EX | LOCK_NB);
    if (lock < 0 && lock != -ENOENT)
        return lock == -EWOULDBLOCK ? 0 : lock;
    log_warning("%s is a copy, whose arena only takes space; starting afresh. Leave it out of "
                "backups",
                paths->state_path);
    free(TAKE(paths->origin));
    return volume_paths_remove_state(paths);
}

int state_move_settle(struct volume_paths *paths, const struct scope *scope)
{
    if (paths->is_at_origin)
        TRY(explain(paths, "move the state", move(paths, scope)));
    return paths->state < 0 ? 0 : explain(paths, "open the state", drop_if_copied(paths));
}
