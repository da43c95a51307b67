#include "monitor/ancestors.h"

#include "lib/fs/tree.h"
#include "monitor/dir_entry.h"
#include "monitor/walk.h"

/* Returns 1 and the row of an earlier top directory. */
static int find_old_top(const struct volume *volume, struct file_row *row)
{
    int found;
    *row = (struct file_row){.parent = PARENT_NONE};
    while ((found = files_next_in(volume->catalog, row)) > 0 && row->id == volume->top_id)
        continue;
    return found;
}

int ancestors_attach_origin(struct scan_ctx *ctx)
{
    struct file_row row;
    char *origin = ctx->volume->paths.origin;
    const int is_detached = origin && *origin ? find_old_top(ctx->volume, &row) : 0;
    return is_detached <= 0 ? is_detached : MIN(walk_to(ctx, origin, &row), 0);
}

/* Returns 1 if the row's name now leads to another inode, or to none. */
static int is_missing(const struct scan_ctx *ctx, const struct directory *directory,
                      const struct file_row *row)
{
    struct dir_entry entry;
    const int kept = dir_entry_examine(ctx, directory, row->name, &entry);
    TRY(kept);
    return kept ? entry.info.stx_ino != row->inode || entry.subvolume != row->subvolume
                : entry.skip == SKIP_NONE;
}

/* Returns how many entries it has lost. */
static int lose_missing_in(struct scan_ctx *ctx, const char *path, bool with_files)
{
    const struct volume_paths *paths = &ctx->volume->paths;
    struct catalog *catalog = ctx->volume->catalog;
    CLEANUP(directory_close) struct directory directory = {.path = path};
    directory.fd = mount_map_open_on_way(&paths->mounts, &paths->fs, paths->top, path);
    if (directory.fd < 0)
        return is_fatal(directory.fd) ? directory.fd : 0;
    TRY(tree_stat(directory.fd, "", &directory.info));
    TRY(fs_subvolume(&paths->fs, directory.fd, &directory.subvolume));
    struct file_row row;
    int more = files_find(catalog, directory.subvolume, directory.info.stx_ino, &row);
    if (more <= 0)
        return more;
    int lost = 0;
    directory.id = row.id;
    row = (struct file_row){.parent = directory.id,
                            .stamps.stamp = with_files ? 0 : DIRECTORY_STAMP_MIN};
    while ((more = files_next_in(catalog, &row)) > 0) {
        const int has_gone = is_missing(ctx, &directory, &row);
        TRY(has_gone > 0 ? files_lose(catalog, row.id) : has_gone);
        lost += has_gone;
    }
    return more < 0 ? more : lost;
}

struct checks {
    struct path_index seen; /* the directories that have been checked, with their lengths */
    bool has_lost;
};

static int check_once(struct scan_ctx *ctx, const char *path, bool with_files,
                      struct checks *checks)
{
    struct path_cursor above = path_index_above(&checks->seen, path);
    size_t length;
    if (path_cursor_next(&above, &length) && length == strlen(path))
        return 0;
    TRY(path_index_add(&checks->seen, path, strlen(path)));
    const int lost = lose_missing_in(ctx, path, with_files);
    checks->has_lost |= lost > 0;
    return MIN(lost, 0);
}

/* Checks the directory of `root` with its files, or else all directories above it without. */
static int check_above(struct scan_ctx *ctx, const char *root, bool with_files,
                       struct checks *checks)
{
    AUTO_FREE char *path = strdup(root);
    if (!path)
        return -ENOMEM;
    while (*path) {
        char *slash = strrchr(path, '/');
        *(slash ? slash : path) = '\0';
        TRY(check_once(ctx, path, with_files, checks));
        if (with_files)
            break;
    }
    return 0;
}

/* Each directory is checked once, so those whose files count come first. */
static int check_all(struct scan_ctx *ctx, struct checks *checks)
{
    const struct mount_map *mounts = &ctx->volume->paths.mounts;
    const struct scope *scope = ctx->env->scope;
    for (size_t i = 0; i < scope->count; i++)
        if (scope->roots[i].is_file)
            TRY(check_above(ctx, scope->roots[i].path, true, checks));
    for (size_t i = 0; i < scope->count; i++)
        TRY(check_above(ctx, scope->roots[i].path, false, checks));
    for (size_t i = 0; i < mounts->count; i++)
        TRY(check_above(ctx, mounts->items[i].root, false, checks));
    return 0;
}

int ancestors_lose_missing(struct scan_ctx *ctx)
{
    const struct volume_paths *paths = &ctx->volume->paths;
    struct checks checks = {0};
    struct file_row row;
    const int result = check_all(ctx, &checks);
    path_index_free(&checks.seen);
    TRY(result);
    const int is_orphan = volume_paths_is_whole(paths) ? find_old_top(ctx->volume, &row) : 0;
    TRY(is_orphan > 0 ? files_lose(ctx->volume->catalog, row.id) : is_orphan);
    return checks.has_lost || is_orphan;
}
