#include "lib/state/whole_volume.h"

#include "lib/base/io.h"
#include "lib/base/log.h"
#include "lib/fs/mounts.h"
#include "lib/fs/tree.h"

#include <libgen.h>

/* The way from a path up to its mount point, and the entry of that mount. */
struct ascent {
    struct mapped_mount mount;
    dev_t device;
    bool is_idmapped;
    int state;             /* in the directory that it has reached, if we would use it; else -1 */
    struct strings states; /* the directories on the way that have the name of a state */
};

static void ascent_free(struct ascent *ascent)
{
    close_fd(&ascent->mount.fd);
    close_fd(&ascent->state);
    free(ascent->mount.root);
    free(ascent->mount.path);
    strings_free(&ascent->states);
}

static int note_state(struct ascent *ascent, const struct statx *info)
{
    const char *refusal;
    close_fd(&ascent->state);
    AUTO_CLOSE int state = state_directory_open(ascent->mount.fd, &refusal);
    if (state == -ENOENT)
        return 0;
    TRY(state == -EPERM ? 0 : state);
    TRY(strings_add(&ascent->states, ascent->mount.path));
    if (state >= 0 && state_directory_trusts_parent(info))
        ascent->state = take_fd(&state);
    return 0;
}

static bool is_at_pinned_state(const struct volume_paths *paths, const struct ascent *ascent)
{
    return ascent->state >= 0 && volume_paths_is_pinned(paths, ascent->state);
}

/* Returns 1 at the mount point, and 0 at a pinned state below it or at the root of a chroot. */
static int ascend(const struct volume_paths *paths, struct ascent *ascent)
{
    struct mapped_mount *mount = &ascent->mount;
    for (;;) {
        struct statx info;
        TRY(tree_stat(mount->fd, "", &info));
        TRY(note_state(ascent, &info));
        mount->id = info.stx_mnt_id;
        if (is_mount_root(&info) || is_at_pinned_state(paths, ascent) ||
            strcmp(mount->path, "/") == 0)
            return is_mount_root(&info);
        AUTO_CLOSE int below = take_fd(&mount->fd);
        mount->fd = io_open_directory(below, "..", false);
        TRY(mount->fd);
        dirname(mount->path);
    }
}

static int take_own_entry(const struct mount_entry *entry, void *context)
{
    struct ascent *ascent = context;
    if (entry->id != ascent->mount.id)
        return 0;
    ascent->device = entry->device;
    ascent->is_idmapped = entry->is_idmapped;
    ascent->mount.root = strdup(entry->root);
    return ascent->mount.root ? 1 : -ENOMEM;
}

/* The mount table's path of a root is stale after a rename, and useless after a removal. */
static int open_top(const struct fs *fs, int plain, int fd, const char *root)
{
    if (!*root)
        return io_open_directory(fd, ".", false);
    struct statx mounted, named;
    AUTO_CLOSE int top = fs_open_top(fs, plain, fd);
    TRY(top);
    TRY(tree_stat(fd, "", &mounted));
    TRY(tree_stat(top, root, &named));
    return is_same_file(&mounted, &named) ? take_fd(&top) : -ESTALE;
}

struct plain_search {
    struct volume_paths *paths;
    dev_t device;
};

/* Through an idmapped mount, root may create no file, or sees its own as another user's. */
static int take_plain_top(const struct mount_entry *entry, void *context)
{
    const struct plain_search *search = context;
    if (entry->device != search->device || entry->is_idmapped || entry->is_read_only)
        return 0;
    AUTO_CLOSE int root = mounts_open(entry);
    search->paths->top = root < 0 ? root : open_top(&search->paths->fs, root, root, entry->root);
    return search->paths->top == -ENOMEM ? -ENOMEM : search->paths->top >= 0;
}

/* Opens the top, and its state if there is one. */
static int open_top_and_state(struct volume_paths *paths, const struct ascent *ascent,
                              enum volume_use use)
{
    const struct mapped_mount *mount = &ascent->mount;
    if (ascent->is_idmapped) {
        const int found =
            mounts_each(take_plain_top, &(struct plain_search){paths, ascent->device});
        TRY(found == 0 ? -EOVERFLOW : found);
    }
    AUTO_CLOSE int top =
        open_top(&paths->fs, ascent->is_idmapped ? paths->top : mount->fd, mount->fd, mount->root);
    TRY(top);
    if (!ascent->is_idmapped)
        paths->top = take_fd(&top);
    const char *refusal;
    const int state = state_directory_open(paths->top, &refusal);
    paths->state = MAX(state, -1);
    if (state != -ENOENT)
        return MIN(state, 0);
    return use == VOLUME_WRITE ? checked(faccessat(paths->top, ".", W_OK, AT_EACCESS)) : 0;
}

static int note_others(struct volume_paths *paths, const struct ascent *ascent)
{
    for (size_t i = 0; i < ascent->states.count; i++) {
        AUTO_FREE char *path =
            path_join(ascent->mount.root, path_below(ascent->mount.path, ascent->states.items[i]));
        TRY(!path ? -ENOMEM : *path ? strings_add(&paths->others, path) : 0);
    }
    return 0;
}

static int locate(struct volume_paths *paths, struct ascent *ascent,
                  const struct volume_request *request)
{
    const int is_at_mount = ascend(paths, ascent);
    if (is_at_mount <= 0)
        return is_at_mount;
    const struct mapped_mount *known =
        request->known ? mount_map_find(&request->known->mounts, ascent->mount.id) : NULL;
    const int is_listed =
        known ? take_own_entry(&(struct mount_entry){.id = known->id,
                                                     .device = request->known->mounts.device,
                                                     .root = known->root},
                               ascent)
              : mounts_each(take_own_entry, ascent);
    if (is_listed <= 0 || (*ascent->mount.root && is_at_pinned_state(paths, ascent)))
        return MIN(is_listed, 0);
    if (!known)
        TRY(open_top_and_state(paths, ascent, request->use));
    paths->mounts.device = ascent->device;
    TRY(mount_map_add(&paths->mounts, &ascent->mount));
    TRY(note_others(paths, ascent));
    paths->top_path = strdup(ascent->mount.path);
    paths->state_path =
        known ? strdup(request->known->state_path) : mount_map_name(&paths->mounts, STATE_NAME);
    return paths->top_path && paths->state_path ? 1 : -ENOMEM;
}

int whole_volume_locate(struct volume_paths *paths, int start, const char *directory,
                        const struct volume_request *request)
{
    CLEANUP(ascent_free) struct ascent ascent = {.mount.fd = -1, .state = -1};
    ascent.mount.path = strdup(directory);
    ascent.mount.fd = ascent.mount.path ? checked(fcntl(start, F_DUPFD_CLOEXEC, 0)) : -ENOMEM;
    TRY(ascent.mount.fd);
    const int result = locate(paths, &ascent, request);
    if (result > 0)
        return result;
    volume_paths_free(paths);
    /* Any other error must not lead to a second state. */
    const bool is_out_of_reach = result == -EPERM || result == -EACCES || result == -ENOSYS ||
                                 result == -ENOENT || result == -ESTALE || result == -EROFS ||
                                 result == -EOVERFLOW || result == -ENOTDIR;
    if (is_out_of_reach)
        log_debug("%s: the top of the filesystem cannot be used: %s", directory,
                  error_text(result));
    return is_out_of_reach ? 0 : result;
}
