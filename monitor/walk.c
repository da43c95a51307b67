/* Subdirectories are taken from the catalog one at a time, and only one directory is open. So
 * memory grows only with the depth of a tree, and the number of descriptors is constant. */
#include "monitor/walk.h"

#include "lib/fs/tree.h"
#include "monitor/listing.h"

/* A directory whose subdirectories are being visited. */
struct level {
    uint64_t id;
    uint64_t last_stamp, last_id; /* of the one visited last */
    size_t path_length;
};

struct walk {
    struct scan_ctx *ctx;
    const struct scope_root *root;
    struct listing *listing;
    struct watches *watches;
    const struct walk_partition *partition;
    char *path;
    size_t path_capacity;
    struct level *levels;
    size_t depth, level_capacity;
    size_t root_depth;
    struct listing_position listed;     /* in the directory that is being entered */
    const struct walk_position *resume; /* until the walk has descended to it; else NULL */

    /* The directory that holds the last root. Paths on a command line mostly share theirs. */
    struct directory above;
    char *above_path;
};

struct walk *walk_new(struct scan_ctx *ctx, struct watches *watches)
{
    AUTO_FREE struct walk *walk = malloc(sizeof(*walk));
    if (!walk)
        return NULL;
    *walk = (struct walk){.ctx = ctx,
                          .watches = watches,
                          .listing = listing_new(ctx, env_sort_memory(ctx->env)),
                          .above.fd = -1};
    task_begin(ctx->task, "Looking for changes", false);
    return walk->listing ? TAKE(walk) : NULL;
}

void walk_free(struct walk *walk)
{
    listing_free(walk->listing);
    directory_close(&walk->above);
    free(walk->above_path);
    free(walk->path);
    free(walk->levels);
    free(walk);
}

struct listing *walk_listing(const struct walk *walk)
{
    return walk->listing;
}

int walk_find_top(struct volume *volume)
{
    struct statx info;
    struct file_row row;
    uint64_t subvolume;
    TRY(tree_stat(volume->paths.top, "", &info));
    TRY(fs_subvolume(&volume->paths.fs, volume->paths.top, &subvolume));
    const int found = files_find(volume->catalog, subvolume, info.stx_ino, &row);
    TRY(found);
    if (!found)
        row = (struct file_row){.subvolume = subvolume,
                                .inode = info.stx_ino,
                                .stamps = stamps_of(&info, subvolume, ""),
                                .flags = FILE_DIRECTORY};
    if (parent_is_lost(row.parent)) {
        row.parent = PARENT_NONE;
        TRY(files_save(volume->catalog, &row));
    }
    volume->top_id = row.id;
    return 0;
}

/* Makes the path end with `name`, after its first `length` bytes. */
static int set_path(struct walk *walk, size_t length, const char *name)
{
    TRY(array_reserve(&walk->path, &walk->path_capacity, length + strlen(name) + 2, 1));
    if (length > 0)
        walk->path[length++] = '/';
    memcpy(walk->path + length, name, strlen(name) + 1);
    return 0;
}

/* A directory with the attribute user.dedupd=off is cataloged as empty. Returns 1 if it has it. */
static int apply_opt_out(struct walk *walk, const struct directory *directory,
                         const struct file_row *row)
{
    struct catalog *catalog = walk->ctx->volume->catalog;
    const bool is_opted_out =
        !walk->ctx->env->policy.ignores_opt_out && tree_is_opted_out(directory->fd);
    if (is_opted_out != ((row->flags & FILE_OPTED_OUT) != 0))
        TRY(files_mark(catalog, row->id, is_opted_out ? FILE_OPTED_OUT : 0, FILE_OPTED_OUT));
    if (is_opted_out) {
        task_skip(walk->ctx->task, SKIP_EXCLUDED, walk->path, 0);
        TRY(files_lose_all_in(catalog, row->id));
    }
    return is_opted_out;
}

/* Returns 1 if the walk's path still leads to the directory of that row, and it may be entered. */
static int open_directory(struct walk *walk, const struct file_row *row, bool is_served,
                          struct directory *directory)
{
    const int error = directory_open(directory, walk->ctx->volume, is_served ? walk->root : NULL,
                                     walk->path, row);
    if (is_fatal(error))
        return error;
    if (error == -EXDEV) /* the listing of its parent has counted it */
        return 0;
    if (error < 0) {
        task_skip(walk->ctx->task, skip_for_error(error), walk->path, error);
        return 0;
    }
    if (is_served && walk->watches)
        watches_add(walk->watches, directory->fd, row->id);
    const int is_opted_out = apply_opt_out(walk, directory, row);
    return is_opted_out < 0 ? is_opted_out : !is_opted_out;
}

/* Returns 1 if there may be subdirectories. A directory that is assigned to another host is listed
 * here only if it has no rows yet. */
static int list(struct walk *walk, const struct directory *directory)
{
    struct file_row first = {.parent = directory->id};
    const bool is_remote =
        walk->partition && !walk->partition->lists(walk->partition->context, directory->id);
    const int is_known = is_remote ? files_next_in(walk->ctx->volume->catalog, &first) : 0;
    if (is_known == 0)
        return listing_update(walk->listing, directory, &walk->listed);
    TRY(is_known);
    if (walk->listed.stage == LISTING_DONE)
        return 1;
    walk->listed.stage = LISTING_DONE;
    TRY(task_step(walk->ctx->task, walk->ctx->task->stats.files_scanned, 0));
    return 1;
}

/* Sets where the directory's listing starts, and returns after which subdirectory its walk does.
 * The directories above the position of a stop have been listed already. */
static struct walk_step find_start(struct walk *walk, const struct file_row *row)
{
    const struct walk_position *resume = TAKE(walk->resume);
    const size_t depth = walk->depth;
    const struct walk_step first = {DIRECTORY_STAMP_MIN, 0};
    walk->listed = (struct listing_position){0};
    if (!resume || (depth > 0 && resume->steps[depth - 1].id != row->id))
        return first;
    if (depth == resume->depth) {
        walk->listed = resume->listing;
        return first;
    }
    walk->resume = resume;
    walk->listed.stage = LISTING_DONE;
    return (struct walk_step){resume->steps[depth].stamp, resume->steps[depth].id - 1};
}

/* Returns 0 for a directory of a snapshot that snapshot_diff.h catalogs. */
static int is_walked(struct volume *volume, const struct file_row *row)
{
    TRY(snapshots_cover(volume, row->subvolume));
    return snapshots_base_of(&volume->snapshots, row->subvolume) == 0;
}

static int enter(struct walk *walk, const struct file_row *row)
{
    const struct walk_step start = find_start(walk, row);
    if (walk->root_depth + walk->depth >= DEPTH_MAX || strlen(walk->path) > PATH_LENGTH_MAX) {
        task_skip(walk->ctx->task, SKIP_TOO_DEEP, walk->path, 0);
        walk->resume = NULL;
        return 0;
    }
    CLEANUP(directory_close) struct directory directory = {.fd = -1};
    int result = is_walked(walk->ctx->volume, row);
    if (result > 0)
        result = open_directory(walk, row, true, &directory);
    if (result > 0)
        result = list(walk, &directory);
    if (result <= 0) {
        walk->resume = NULL;
        return result;
    }
    TRY(array_reserve(&walk->levels, &walk->level_capacity, walk->depth + 1,
                      sizeof(*walk->levels)));
    walk->levels[walk->depth++] =
        (struct level){row->id, start.stamp, start.id, strlen(walk->path)};
    return 0;
}

int walk_below(struct walk *walk, const struct scope_root *root, const char *path,
               const struct file_row *start)
{
    struct file_row next = *start;
    struct file_row *row = &next;
    walk->root = root;
    walk->root_depth = *path != '\0';
    for (const char *slash = strchr(path, '/'); slash; slash = strchr(slash + 1, '/'))
        walk->root_depth++;
    TRY(set_path(walk, 0, path));
    TRY(enter(walk, row));
    while (walk->depth > 0) {
        struct level *level = &walk->levels[walk->depth - 1];
        row->parent = level->id;
        row->stamps.stamp = level->last_stamp;
        row->domain = 0;
        row->id = level->last_id;
        const int found = files_next_in(walk->ctx->volume->catalog, row);
        TRY(found);
        if (!found) {
            walk->depth--;
            walk->resume = NULL;
            continue;
        }
        level->last_stamp = row->stamps.stamp;
        level->last_id = row->id;
        TRY(set_path(walk, level->path_length, row->name));
        TRY(enter(walk, row));
    }
    return 0;
}

/* Records each component of the path up to `end`. Returns 1 if `above` is that directory. */
static int open_above(struct walk *walk, const char *end)
{
    struct file_row row;
    free(TAKE(walk->above_path));
    TRY(set_path(walk, 0, ""));
    AUTO_FREE char *components = strndup(walk->root->path, (size_t)(end - walk->root->path));
    if (!components)
        return -ENOMEM;
    int found = files_get(walk->ctx->volume->catalog, walk->ctx->volume->top_id, &row);
    char *rest = NULL;
    for (char *name = strtok_r(components, "/", &rest); found > 0;
         name = strtok_r(NULL, "/", &rest)) {
        found = open_directory(walk, &row, false, &walk->above);
        if (found <= 0 || !name)
            break;
        found = listing_note(walk->listing, &walk->above, name, &row);
        TRY(set_path(walk, strlen(walk->path), name));
    }
    if (found <= 0)
        return found;
    walk->above.path = walk->above_path = strdup(walk->path);
    return walk->above_path ? 1 : -ENOMEM;
}

/* Records each component of the root's path. Returns 1 and the row of the root. */
static int descend_to_root(struct walk *walk, struct file_row *row)
{
    const char *path = walk->root->path;
    if (!*path)
        return files_get(walk->ctx->volume->catalog, walk->ctx->volume->top_id, row);
    const char *slash = strrchr(path, '/');
    const size_t length = slash ? (size_t)(slash - path) : 0;
    const bool is_open = walk->above_path && strlen(walk->above_path) == length &&
                         memcmp(walk->above_path, path, length) == 0;
    const int found = is_open ? 1 : open_above(walk, path + length);
    return found <= 0 ? found
                      : listing_note(walk->listing, &walk->above, slash ? slash + 1 : path, row);
}

int walk_to(struct scan_ctx *ctx, char *path, struct file_row *row)
{
    CLEANUP(walk_free_p) struct walk *walk = walk_new(ctx, NULL);
    if (!walk)
        return -ENOMEM;
    walk->root = &(struct scope_root){.path = path};
    return descend_to_root(walk, row);
}

static int walk_root(struct walk *walk, struct scope_root *root)
{
    struct file_row row;
    walk->root = root;
    const int found = descend_to_root(walk, &row);
    root->is_file = found > 0 && !(row.flags & FILE_DIRECTORY);
    if (found <= 0 || root->is_file)
        return MIN(found, 0);
    if (scope_find(walk->ctx->env->scope, root->path, true))
        return walk_below(walk, root, root->path, &row);
    task_skip(walk->ctx->task, SKIP_EXCLUDED, root->path, 0);
    return 0;
}

/* Leaves `*root` at the one in which it was stopped. */
static int walk_roots(struct walk *walk, size_t *root)
{
    const struct scope *scope = walk->ctx->env->scope;
    while (*root < scope->count) {
        TRY(walk_root(walk, &scope->roots[*root]));
        walk->resume = NULL;
        walk->listed = (struct listing_position){0};
        if (++*root < scope->count)
            TRY(task_step(walk->ctx->task, walk->ctx->task->stats.files_scanned, 0));
    }
    return 0;
}

static void note_position(const struct walk *walk, size_t root, struct walk_position *position)
{
    position->root = root;
    position->listing = walk->listed;
    position->depth = walk->depth;
    for (size_t i = 0; i < walk->depth; i++)
        position->steps[i] =
            (struct walk_step){walk->levels[i].last_stamp, walk->levels[i].last_id};
}

int walk_scope(struct scan_ctx *ctx, const struct walk_options *options)
{
    struct walk_position *position = options->position;
    CLEANUP(walk_free_p) struct walk *walk = walk_new(ctx, options->watches);
    AUTO_FREE struct link_check *links = calloc(1, sizeof(*links));
    if (!walk || !links)
        return -ENOMEM;
    walk->partition = options->partition;
    walk->resume = position && position->is_set ? position : NULL;
    size_t root = walk->resume ? position->root : 0;
    if (walk->watches && !walk->resume)
        watches_clear(walk->watches);
    links->last_walk_ms = options->last_walk_ms;
    ctx->links = links;
    const int result = walk_roots(walk, &root);
    ctx->links = NULL;
    if (position)
        position->is_set = result == -ECANCELED;
    if (position && position->is_set)
        note_position(walk, root, position);
    if (walk->watches && result == 0)
        watches_finish(walk->watches);
    return result;
}
