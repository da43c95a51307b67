#include "monitor/dir_entry.h"

#include "lib/fs/btrfs_tree.h"
#include "lib/fs/tempfile.h"
#include "lib/fs/tree.h"
#include "lib/state/deferred.h"
#include "lib/state/domain.h"
#include "lib/state/other_states.h"
#include "lib/state/totals.h"

int directory_open(struct directory *directory, struct volume *volume,
                   const struct scope_root *root, const char *path, const struct file_row *row)
{
    directory_close(directory);
    *directory =
        (struct directory){.id = row->id, .subvolume = row->subvolume, .path = path, .root = root};
    const struct volume_paths *paths = &volume->paths;
    directory->fd = root ? mount_map_open_from(&paths->mounts, paths->top, root->path, path)
                         : mount_map_open_on_way(&paths->mounts, &paths->fs, paths->top, path);
    TRY(directory->fd);
    TRY(tree_stat(directory->fd, "", &directory->info));
    TRY(snapshots_rule_path(volume, row->subvolume, path, &directory->rule_path));
    return directory->info.stx_ino == row->inode ? 0 : -ESTALE;
}

void directory_close(struct directory *directory)
{
    close_fd(&directory->fd);
    free(TAKE(directory->rule_path));
}

/* On btrfs each subvolume has a device number of its own, so most entries need no ioctl. */
static int find_subvolume(const struct fs *fs, const struct directory *directory,
                          struct dir_entry *entry)
{
    entry->subvolume = directory->subvolume;
    if (!S_ISDIR(entry->info.stx_mode) ||
        (entry->info.stx_dev_major == directory->info.stx_dev_major &&
         entry->info.stx_dev_minor == directory->info.stx_dev_minor &&
         entry->info.stx_ino != PLACEHOLDER_INODE))
        return 0;
    AUTO_CLOSE int fd = tree_open_directory(directory->fd, entry->name);
    TRY(fd);
    return fs_subvolume(fs, fd, &entry->subvolume);
}

/* As dir_entry_examine(), without the domain and the exclude patterns. */
static int stat_entry(const struct scan_ctx *ctx, const struct directory *directory,
                      const char *name, struct dir_entry *entry)
{
    const struct statx *info = &entry->info;
    entry->name = name;
    entry->skip = SKIP_NONE;
    entry->error = tree_stat(directory->fd, name, &entry->info);
    if (entry->error == 0) {
        const bool is_directory = S_ISDIR(info->stx_mode);
        if (is_directory && strcmp(name, STATE_NAME) == 0)
            return other_states_note(&ctx->volume->paths, ctx->env->scope, directory->path, info);
        if (is_directory
                ? volume_paths_is_state(&ctx->volume->paths, name, info)
                : !S_ISREG(info->stx_mode) || info->stx_size == 0 || tempfile_is_hidden_name(name))
            return 0;
        /* Seen from above its root, the directory's own mount is no other mount. */
        if (is_mount_root(info) && info->stx_mnt_id != directory->info.stx_mnt_id)
            entry->skip = SKIP_OTHER_MOUNT;
        else if (divide_up(info->stx_size, volume_block_size(ctx->volume)) > FILE_BLOCKS_MAX)
            entry->skip = SKIP_TOO_LARGE;
        else
            entry->error = find_subvolume(&ctx->volume->paths.fs, directory, entry);
    }
    if (is_fatal(entry->error))
        return entry->error;
    if (entry->error < 0 && !tree_is_gone(entry->error))
        entry->skip = SKIP_UNREADABLE;
    if (entry->error < 0 || entry->skip != SKIP_NONE)
        return 0;
    entry->stamps = stamps_of(info, entry->subvolume, name);
    return 1;
}

/* A directory above the served paths has no root, but the entry itself may be a served path. */
static int find_domain(const struct scan_ctx *ctx, const struct directory *directory,
                       struct dir_entry *entry)
{
    const struct scope *scope = ctx->env->scope;
    const struct scope_root *root = directory->root;
    const char *place = directory->path;
    entry->domain = DOMAIN_ALL;
    if (S_ISDIR(entry->info.stx_mode))
        return 0;
    if (!root) {
        AUTO_FREE char *path = path_join(place, entry->name);
        if (!path)
            return -ENOMEM;
        root = scope_find(scope, path, false);
    }
    if (root && directory->rule_path) {
        AUTO_FREE char *path = path_join(directory->rule_path, entry->name);
        if (!path)
            return -ENOMEM;
        const struct scope_root *origin = scope_find(scope, path, false);
        place = origin ? directory->rule_path : place;
        root = origin ? origin : root;
        entry->skip = scope_leaves_out(scope, path, false) ? SKIP_EXCLUDED : SKIP_NONE;
    }
    const struct domain_facts facts = {place, strlen(place), &entry->info, &ctx->volume->paths.fs,
                                       directory->fd};
    if (root)
        entry->domain = domain_of(scope, root, &facts);
    return 0;
}

int dir_entry_examine(const struct scan_ctx *ctx, const struct directory *directory,
                      const char *name, struct dir_entry *entry)
{
    const struct scope_root *root = directory->root;
    const int kept = stat_entry(ctx, directory, name, entry);
    if (kept > 0)
        TRY(find_domain(ctx, directory, entry));
    if (kept > 0 && entry->skip != SKIP_NONE)
        return 0;
    if (kept <= 0 || !root || root->exclude->count == 0)
        return kept;

    AUTO_FREE char *path = path_join(directory->path, name);
    if (!path)
        return -ENOMEM;
    if (!scope_excludes(root, path, S_ISDIR(entry->info.stx_mode)))
        return 1;
    entry->skip = SKIP_EXCLUDED;
    return 0;
}

int dir_entry_count(struct scan_ctx *ctx, const struct directory *directory,
                    const struct dir_entry *entry, bool kept)
{
    if (kept && S_ISREG(entry->info.stx_mode)) {
        ctx->task->stats.files_scanned++;
        ctx->task->stats.bytes_scanned += MIN(entry->info.stx_size, entry->info.stx_blocks * 512);
    }
    if (entry->skip == SKIP_NONE)
        return 0;
    AUTO_FREE char *path = path_join(directory->path, entry->name);
    if (!path)
        return -ENOMEM;
    task_skip(ctx->task, entry->skip, path, entry->error);
    return 0;
}

/* Returns 1 if the name in the file's row still leads to it, and is served. */
static int keeps_old_name(struct scan_ctx *ctx, uint64_t id)
{
    CLEANUP(handle_close) struct handle handle = HANDLE_INIT;
    int cause;
    const int opened = handle_open(ctx->files, id, &handle, &cause);
    return opened > 0 ? handle_in_scope(ctx->env, &handle) : opened;
}

/* Whether the data must be read. utimensat(2) can restore the mtime after a write, so a new ctime
 * alone counts as a change, unless a rename, link, chmod or chown explains it. */
static bool may_have_new_data(struct scan_ctx *ctx, const struct directory *directory,
                              const struct file_row *row, const struct dir_entry *entry,
                              bool same_name)
{
    if (row->stamps.content != entry->stamps.content)
        return true;
    if (row->flags & FILE_INHERITED)
        return false;
    const bool has_only_new_ctime =
        row->stamps.stamp != entry->stamps.stamp && row->stamps.access == entry->stamps.access;
    if (entry->info.stx_nlink <= 1)
        return has_only_new_ctime && same_name;
    if (!ctx->links)
        return ctx->was_written;
    if (has_only_new_ctime)
        link_check_suspect(ctx->links, row->id, &entry->info);
    return link_check_count(ctx->links, row->id, &directory->info);
}

/* A block list holds keys of one domain, so a file that moves to another is read again in full. */
static int change_domain(struct catalog *catalog, struct file_row *row, uint64_t domain)
{
    if (domain == row->domain)
        return 0;
    if (row->id)
        row->flags = (row->flags & ~(unsigned)FILE_READING) | FILE_CHANGED | FILE_DISTRUSTED;
    row->domain = domain;
    return totals_note_domains(catalog);
}

/* A row keeps one name of a file with hard links. Returns 0 if the file waits to be read or shared:
 * it then takes this name, since the other one may be outside the served paths. */
static int is_idle_link(struct catalog *catalog, const struct file_row *row,
                        const struct dir_entry *entry)
{
    if (entry->info.stx_nlink <= 1 || parent_is_lost(row->parent) ||
        row->flags & (FILE_DIRECTORY | FILE_CHANGED | FILE_READING))
        return 0;
    const int is_pending = deferred_is_file_pending(catalog, row->id);
    return is_pending < 0 ? is_pending : !is_pending;
}

/* btrfs cannot share inline data, so a new file that has no other need not be opened. A write that
 * the stamps miss has kept the size, and is stored inline again. */
static unsigned first_flags(const struct volume *volume, const struct dir_entry *entry)
{
    const struct volume_paths *paths = &volume->paths;
    const struct statx *info = &entry->info;
    if (S_ISDIR(info->stx_mode))
        return FILE_DIRECTORY;
    return paths->fs.can_search_tree && info->stx_size <= paths->fs.unit &&
                   btrfs_tree_is_inline(paths->top, entry->subvolume, info->stx_ino, info->stx_size)
               ? 0
               : FILE_CHANGED;
}

static int update_row(struct scan_ctx *ctx, const struct directory *directory,
                      const struct dir_entry *entry, struct file_row *row)
{
    struct catalog *catalog = ctx->volume->catalog;
    const bool is_directory = S_ISDIR(entry->info.stx_mode);
    const int found = files_find(catalog, entry->subvolume, entry->info.stx_ino, row);
    TRY(found);
    if (found && (row->stamps.birth != entry->stamps.birth ||
                  is_directory != ((row->flags & FILE_DIRECTORY) != 0))) {
        TRY(files_retire(catalog, row->id));
        row->id = 0;
    }
    if ((!found || !row->id) && ctx->lacks_ids) /* each search would read the whole table */
        return ERROR_NO_FILE_ID;
    if (!found || !row->id)
        *row = (struct file_row){.subvolume = entry->subvolume,
                                 .inode = entry->info.stx_ino,
                                 .flags = first_flags(ctx->volume, entry)};
    const bool same_name = row->parent == directory->id && strcmp(row->name, entry->name) == 0;
    const bool was_changed = row->id && row->flags & FILE_CHANGED;
    const bool has_links = !is_directory && entry->info.stx_nlink > 1;
    const unsigned old_flags = row->flags;
    if (row->id && !is_directory && may_have_new_data(ctx, directory, row, entry, same_name))
        row->flags |= FILE_CHANGED;
    row->flags =
        (row->flags & ~(unsigned)(FILE_LINKED | FILE_INHERITED)) | (has_links ? FILE_LINKED : 0);
    ctx->has_seen_links |= has_links && row->id && !same_name;
    const int is_link = same_name ? 0 : is_idle_link(catalog, row, entry);
    TRY(is_link);
    const bool is_unclaimed =
        ctx->change_due && row->flags & FILE_CHANGED && !row->host && catalog_owner(catalog);
    const uint64_t domain = row->id && ctx->env->policy.keeps_method ? row->domain : entry->domain;
    if (row->stamps.stamp == entry->stamps.stamp && (same_name ? domain == row->domain : is_link) &&
        !is_unclaimed && row->flags == old_flags)
        return 0;
    /* A file with links in two domains stays in one. Otherwise every walk would have it read
     * again. */
    if (row->id && !same_name && domain != row->domain && entry->info.stx_nlink > 1) {
        const int stays = keeps_old_name(ctx, row->id);
        if (stays != 0)
            return MIN(stays, 0);
    }
    TRY(change_domain(catalog, row, domain));
    if (row->flags & FILE_CHANGED && (ctx->change_due || !was_changed))
        row->due = ctx->change_due;
    /* inotify reports only this host's writes, so this is the host that uses the file. */
    if (ctx->change_due && row->flags & FILE_CHANGED && !(row->flags & FILE_READING))
        row->host = catalog_owner(catalog);
    row->parent = directory->id;
    row->size = is_directory ? 0 : entry->info.stx_size;
    row->rank = rank_of(&entry->info);
    row->stamps = entry->stamps;
    *(char *)mempcpy(row->name, entry->name, strnlen(entry->name, NAME_MAX)) = '\0';
    return files_save(catalog, row);
}

/* The walk goes on when the catalog is full, because only it can find the rows to delete. */
int dir_entry_record(struct scan_ctx *ctx, const struct directory *directory,
                     const struct dir_entry *entry, struct file_row *row)
{
    const int result = update_row(ctx, directory, entry, row);
    if (result != ERROR_NO_FILE_ID)
        return result < 0 ? result : 1;
    ctx->lacks_ids = true;
    return 0;
}
