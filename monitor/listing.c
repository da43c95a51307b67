#include "monitor/listing.h"

#include "lib/base/priority.h"
#include "lib/fs/tempfile.h"
#include "lib/fs/tree.h"
#include "lib/state/catalog_private.h"
#include "lib/state/domain.h"
#include "lib/state/totals.h"
#include "lib/task/file_cache.h"

#include <dirent.h>

/* The entries of a larger directory that do not fit are looked up one by one. */
#define KNOWN_MAX 65536
#define STEP_ENTRIES 256

struct listing {
    struct scan_ctx *ctx;
    const struct directory *directory;
    /* The stamps that the catalog has for the directory, sorted. An entry that shows one of them is
     * unchanged, so an unchanged directory costs one query. */
    uint64_t known[KNOWN_MAX];
    bool seen[KNOWN_MAX];
    size_t known_count;
    size_t seen_count;
    bool has_subdirectories;
    struct file_row rows[STEP_ENTRIES]; /* see listing_lose_missing() */
    _Alignas(struct dirent64) char buffer[32 * KIB];
};

/* An entry as it is now. */
struct sighting {
    const char *name;
    struct statx info;
    uint64_t subvolume;
    struct stamps stamps;
    uint64_t domain;
    enum skip skip;
    int error;
};

int directory_open(struct directory *directory, const struct volume *volume,
                   const struct scope_root *root, const char *path, const struct file_row *row)
{
    directory_close(directory);
    *directory =
        (struct directory){.id = row->id, .subvolume = row->subvolume, .path = path, .root = root};
    TRY(directory->fd = tree_open_directory(volume->paths.top, path));
    TRY(tree_stat(directory->fd, "", &directory->info));
    return directory->info.stx_ino == row->inode ? 0 : -ESTALE;
}

void directory_close(struct directory *directory)
{
    close_fd(&directory->fd);
}

struct listing *listing_new(struct scan_ctx *ctx)
{
    struct listing *listing = malloc(sizeof(*listing));
    if (listing)
        listing->ctx = ctx;
    return listing;
}

void listing_free(struct listing *listing)
{
    free(listing);
}

static int find_subvolume(const struct fs *fs, const struct directory *directory,
                          struct sighting *entry)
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

/* Returns 1 if the catalog keeps such an entry; else 0, with `skip` set if that is worth a word. */
static int sight(const struct scan_ctx *ctx, const struct directory *directory, const char *name,
                 struct sighting *entry)
{
    const struct statx *info = &entry->info;
    entry->name = name;
    entry->skip = SKIP_NONE;
    entry->error = tree_stat(directory->fd, name, &entry->info);
    if (entry->error == 0) {
        const bool is_directory = S_ISDIR(info->stx_mode);
        if (is_directory
                ? volume_paths_is_state(&ctx->volume->paths, name, info)
                : !S_ISREG(info->stx_mode) || info->stx_size == 0 || tempfile_is_hidden_name(name))
            return 0;
        if (is_mount_root(info))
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

/* On the way to a root, the directory has none. The entry may be one. */
static int find_domain(const struct listing *listing, struct sighting *entry)
{
    const struct directory *directory = listing->directory;
    const struct scope_root *root = directory->root;
    entry->domain = DOMAIN_ALL;
    if (S_ISDIR(entry->info.stx_mode))
        return 0;
    if (!root) {
        AUTO_FREE char *path = path_join(directory->path, entry->name);
        if (!path)
            return -ENOMEM;
        root = scope_find(listing->ctx->env->scope, path, false);
    }
    const struct domain_facts facts = {directory->path, strlen(directory->path), &entry->info,
                                       &listing->ctx->volume->paths.fs, directory->fd};
    if (root)
        entry->domain = domain_of(listing->ctx->env->scope, root, &facts);
    return 0;
}

/* Like sight(), under the root's patterns. */
static int sight_in_scope(const struct listing *listing, const char *name, struct sighting *entry)
{
    const struct scope_root *root = listing->directory->root;
    const int kept = sight(listing->ctx, listing->directory, name, entry);
    if (kept > 0)
        TRY(find_domain(listing, entry));
    if (kept <= 0 || !root || root->exclude->count == 0)
        return kept;

    AUTO_FREE char *path = path_join(listing->directory->path, name);
    if (!path)
        return -ENOMEM;
    if (!scope_excludes(root, path, S_ISDIR(entry->info.stx_mode)))
        return 1;
    entry->skip = SKIP_EXCLUDED;
    return 0;
}

static int count(struct scan_ctx *ctx, const struct directory *directory,
                 const struct sighting *entry, bool kept)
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

/* Returns 1 if the file is still found under the name in its row. */
static int keeps_old_name(struct scan_ctx *ctx, uint64_t id, bool in_scope)
{
    CLEANUP(handle_close) struct handle handle = HANDLE_INIT;
    int cause;
    const int opened = handle_open(ctx->files, id, &handle, &cause);
    return opened > 0 && in_scope ? handle_in_scope(ctx->env, &handle) : opened;
}

/* A new ctime alone may hide new data behind a restored mtime. A rename, link, chmod or chown
 * explains it. Returns 1 if the data must be read. */
static int may_have_new_data(struct scan_ctx *ctx, const struct file_row *row,
                             const struct sighting *entry, bool same_name)
{
    if (row->stamps.content != entry->stamps.content)
        return 1;
    if (row->stamps.stamp == entry->stamps.stamp || row->stamps.access != entry->stamps.access)
        return 0;
    if (same_name)
        return 1;
    return entry->info.stx_nlink > 1 ? keeps_old_name(ctx, row->id, false) : 0;
}

/* The keys of a file that has been read are of no use in another domain. */
static int change_domain(struct catalog *catalog, struct file_row *row, uint64_t domain)
{
    if (domain == row->domain)
        return 0;
    if (row->id)
        row->flags = (row->flags & ~(unsigned)FILE_READING) | FILE_CHANGED | FILE_DISTRUSTED;
    row->domain = domain;
    return totals_note_domains(catalog);
}

static int note(struct scan_ctx *ctx, const struct directory *directory,
                const struct sighting *entry, struct file_row *row)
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
    if (!found || !row->id)
        *row = (struct file_row){.subvolume = entry->subvolume,
                                 .inode = entry->info.stx_ino,
                                 .flags = is_directory ? FILE_DIRECTORY : FILE_CHANGED};
    const bool same_name = row->parent == directory->id && strcmp(row->name, entry->name) == 0;
    /* A file with work pending takes this name, since its other one may be outside the paths. */
    const bool is_link = !is_directory && entry->info.stx_nlink > 1 && row->parent != PARENT_LOST &&
                         !(row->flags & (FILE_CHANGED | FILE_READING | FILE_DEFERRED));
    const bool is_unclaimed =
        ctx->change_due && row->flags & FILE_CHANGED && !row->host && catalog_owner(catalog);
    const uint64_t domain = row->id && ctx->env->policy.keeps_method ? row->domain : entry->domain;
    if (row->stamps.stamp == entry->stamps.stamp && (same_name ? domain == row->domain : is_link) &&
        !is_unclaimed)
        return 0;
    /* With names in two domains it stays in one, or each walk would have it read from the start. */
    if (row->id && !same_name && domain != row->domain && entry->info.stx_nlink > 1) {
        const int stays = keeps_old_name(ctx, row->id, true);
        if (stays != 0)
            return MIN(stays, 0);
    }
    const bool was_changed = row->id && row->flags & FILE_CHANGED;
    if (row->id && !is_directory) {
        const int changed = may_have_new_data(ctx, row, entry, same_name);
        TRY(changed);
        row->flags |= changed ? FILE_CHANGED : 0;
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

int listing_note(struct listing *listing, const struct directory *directory, const char *name,
                 struct file_row *row)
{
    struct sighting entry;
    listing->directory = directory;
    const int kept = sight_in_scope(listing, name, &entry);
    TRY(kept);
    TRY(count(listing->ctx, directory, &entry, kept));
    if (kept)
        TRY(note(listing->ctx, directory, &entry, row));
    return kept;
}

static int load_known(struct listing *listing)
{
    const int count = files_list_stamps(listing->ctx->volume->catalog, listing->directory->id,
                                        listing->known, KNOWN_MAX);
    TRY(count);
    listing->known_count = (size_t)count;
    listing->seen_count = 0;
    memset(listing->seen, 0, listing->known_count * sizeof(*listing->seen));
    return 0;
}

static bool *seen_mark(struct listing *listing, uint64_t stamp)
{
    const uint64_t *known =
        bsearch(&stamp, listing->known, listing->known_count, sizeof(stamp), compare_u64);
    return known ? &listing->seen[known - listing->known] : NULL;
}

static int visit(struct listing *listing, const struct dirent64 *dirent)
{
    const char *name = dirent->d_name;
    if ((dirent->d_type != DT_REG && dirent->d_type != DT_DIR && dirent->d_type != DT_UNKNOWN) ||
        strcmp(name, ".") == 0 || strcmp(name, "..") == 0)
        return 0;
    struct sighting entry;
    const int kept = sight_in_scope(listing, name, &entry);
    TRY(kept);
    TRY(count(listing->ctx, listing->directory, &entry, kept));
    if (!kept)
        return 0;
    listing->has_subdirectories |= S_ISDIR(entry.info.stx_mode);
    bool *seen = seen_mark(listing, stamp_in_domain(entry.stamps.stamp, entry.domain));
    if (!seen) {
        struct file_row row;
        return note(listing->ctx, listing->directory, &entry, &row);
    }
    listing->seen_count += !*seen;
    *seen = true;
    return 0;
}

static int step(struct listing *listing)
{
    return task_step(listing->ctx->task, listing->ctx->task->stats.files_scanned, 0);
}

/* Returns 1 if the whole directory was read. getdents64(2), and the lookup of a name that is not
 * cached, hold the directory's lock while they wait for the disk. */
static int visit_all(struct listing *listing)
{
    PRIORITY_BOOST(BOOST_CPU_AND_IO);
    for (size_t visited = 0;;) {
        const int size =
            checked(getdents64(listing->directory->fd, listing->buffer, sizeof(listing->buffer)));
        if (size < 0)
            task_skip(listing->ctx->task, skip_for_error(size), listing->directory->path, size);
        if (size <= 0)
            return size == 0;
        for (int at = 0; at < size; visited++) {
            const struct dirent64 *dirent = (const void *)(listing->buffer + at);
            if (visited % STEP_ENTRIES == 0)
                TRY(step(listing));
            TRY(visit(listing, dirent));
            at += dirent->d_reclen;
        }
    }
}

static int lose_if_missing(struct listing *listing, const struct file_row *row)
{
    struct sighting entry;
    const int kept = sight_in_scope(listing, row->name, &entry);
    TRY(kept);
    if (kept && entry.info.stx_ino == row->inode && entry.subvolume == row->subvolume)
        return 0;
    return files_lose(listing->ctx->volume->catalog, row->id);
}

/* Without `is_in_doubt`, all that the listing has not seen is. The rows are fetched in batches. A
 * step may commit, after which another host can change them, so it comes only between batches. */
int listing_lose_missing(struct listing *listing, const struct directory *directory,
                         bool (*is_in_doubt)(const char *name, const void *context),
                         const void *context)
{
    struct catalog *catalog = listing->ctx->volume->catalog;
    struct file_row last = {.parent = directory->id};
    int count;
    listing->directory = directory;
    while ((count = files_list_in(catalog, &last, listing->rows, STEP_ENTRIES)) > 0) {
        for (const struct file_row *row = listing->rows; row < listing->rows + count; row++) {
            const bool *seen =
                is_in_doubt ? NULL
                            : seen_mark(listing, stamp_in_domain(row->stamps.stamp, row->domain));
            if (is_in_doubt ? is_in_doubt(row->name, context) : !seen || !*seen)
                TRY(lose_if_missing(listing, row));
        }
        last = listing->rows[count - 1];
        TRY(step(listing));
    }
    return count;
}

int listing_update(struct listing *listing, const struct directory *directory)
{
    listing->directory = directory;
    listing->has_subdirectories = false;
    TRY(load_known(listing));
    const int whole = visit_all(listing);
    TRY(whole);
    if (whole && (listing->seen_count < listing->known_count || listing->known_count == KNOWN_MAX))
        TRY(listing_lose_missing(listing, directory, NULL, NULL));
    return listing->has_subdirectories;
}
