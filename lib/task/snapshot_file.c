#include "lib/task/snapshot_file.h"

#include "lib/fs/block_addressed.h"
#include "lib/state/domain.h"

void snapshot_file_close(struct snapshot_file *file)
{
    close_fd(&file->handle.file.fd);
    handle_close(&file->handle);
}

/* For a file that has been deleted: looks at those of its directories that are left. */
static int note_opt_out_above(const struct volume_paths *paths, struct inode_path *path)
{
    const char *slash = strrchr(path->text, '/');
    AUTO_FREE char *directory = strndup(path->text, slash ? (size_t)(slash - path->text) : 0);
    if (!directory)
        return -ENOMEM;
    const int found = path->is_outside ? 0
                                       : mount_map_is_opted_out(&paths->mounts, &paths->fs,
                                                                paths->top, directory);
    path->is_opted_out |= found > 0;
    return found < 0 && !tree_is_gone(found) ? found : 0;
}

/* Gives the path in the origin. Its text stays NULL if there is no origin. */
static int find_in_origin(const struct volume *volume, const struct snapshot_file *file,
                          const struct inode_path *own, struct inode_path *path)
{
    const struct snapshots *snapshots = &volume->snapshots;
    const struct snapshot *snapshot = snapshots_find(snapshots, file->handle.row.subvolume);
    struct inode_item item;
    if (!snapshot || !snapshot->origin || snapshot_is_live(snapshot))
        return 0;
    struct inode_id id = {snapshot->origin, file->item.inode};
    TRY(btrfs_inode_get(volume->paths.top, id, &item));
    const bool exists = item.links > 0 && item.birth == file->item.birth;
    id.inode = exists ? id.inode : SUBVOLUME_ROOT_INODE;
    TRY(btrfs_inode_path(volume->paths.top, snapshots->top, id, path));
    if (exists)
        return 0;
    AUTO_FREE char *root = TAKE(path->text);
    path->text = path_join(root, own->text + own->inner);
    return path->text ? note_opt_out_above(&volume->paths, path) : -ENOMEM;
}

static bool forbids(const struct scope *scope, const struct inode_path *path)
{
    return path->is_opted_out ||
           (path->text && !path->is_outside && scope_leaves_out(scope, path->text, false));
}

static bool is_served(const struct scope *scope, const struct inode_path *path)
{
    return path->text && !path->is_outside && scope_find(scope, path->text, false);
}

/* Sets the handle's path to the one whose rules hold, unless the file is not to be changed. */
static int find_rules(const struct pass_env *env, struct snapshot_file *file, enum skip *reason)
{
    const struct volume *volume = env->volume;
    const struct inode_id id = {file->handle.row.subvolume, file->item.inode};
    CLEANUP(inode_path_free) struct inode_path own = {0};
    CLEANUP(inode_path_free) struct inode_path origin = {0};
    TRY(btrfs_inode_path(volume->paths.top, volume->snapshots.top, id, &own));
    TRY(find_in_origin(volume, file, &own, &origin));
    *reason = SKIP_EXCLUDED;
    if (forbids(env->scope, &own) || forbids(env->scope, &origin))
        return 0;
    *reason = SKIP_OUTSIDE_PATHS;
    if (is_served(env->scope, &origin))
        file->handle.path = TAKE(origin.text);
    else if (is_served(env->scope, &own))
        file->handle.path = TAKE(own.text);
    return 0;
}

int snapshot_file_is_excluded(const struct pass_env *env, struct inode_id id)
{
    CLEANUP(snapshot_file_close) struct snapshot_file file = SNAPSHOT_FILE_INIT;
    enum skip reason = SKIP_NONE;
    file.handle.row.subvolume = id.subvolume;
    const int exists = btrfs_inode_get(env->volume->paths.top, id, &file.item);
    TRY(exists > 0 ? find_rules(env, &file, &reason) : exists);
    return reason == SKIP_EXCLUDED;
}

/* Returns 1, or 0 and the reason, or an error. */
static int open_checked(const struct pass_env *env, struct inode_id id, struct snapshot_file *file,
                        enum skip *reason)
{
    struct handle *handle = &file->handle;
    const struct volume_paths *paths = &env->volume->paths;
    const int exists = btrfs_inode_get(paths->top, id, &file->item);
    TRY(exists == 0 ? -ENOENT : exists);
    TRY(find_rules(env, file, reason));
    if (!handle->path)
        return 0;
    TRY(handle->file.fd = btrfs_inode_open(paths->top, id.subvolume, &file->item));
    TRY(tree_stat(handle->file.fd, "", &handle->info));
    const int nocow_class = fs_nocow_class(&paths->fs, handle->file.fd);
    TRY(nocow_class);
    handle->nocow_class = (unsigned)nocow_class;
    const struct domain_facts facts = domain_facts_of(&handle->file, handle->path, &handle->info);
    file->domain = domain_of(env->scope, scope_find(env->scope, handle->path, false), &facts);

    *reason = SKIP_NOT_PERMITTED;
    if (handle->info.stx_attributes & (STATX_ATTR_IMMUTABLE | STATX_ATTR_APPEND))
        return 0;
    *reason = SKIP_BLOCK_ADDRESSED;
    const char *name = handle->path + facts.directory_length + (facts.directory_length > 0);
    const int is_addressed = block_addressed_is_possible(name, handle->info.stx_size)
                                 ? block_addressed_probe(handle->file.fd, handle->info.stx_size)
                                 : 0;
    return is_addressed < 0 ? is_addressed : !is_addressed;
}

int snapshot_file_open(const struct pass_env *env, struct inode_id id, struct snapshot_file *file,
                       enum skip *reason)
{
    snapshot_file_close(file);
    *file = (struct snapshot_file){
        .handle = {.file = {&env->volume->paths.fs, -1, id.inode},
                   .row = {.subvolume = id.subvolume, .inode = id.inode}},
    };
    const int result = open_checked(env, id, file, reason);
    if (result <= 0)
        snapshot_file_close(file);
    if (result >= 0 || is_fatal(result))
        return result;
    *reason = skip_for_error(result);
    return 0;
}
