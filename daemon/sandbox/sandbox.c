#include "daemon/sandbox/sandbox.h"

#include "daemon/commands/volumes.h"
#include "daemon/pass/recover.h"
#include "lib/base/clock.h"
#include "lib/base/io.h"
#include "lib/base/log.h"
#include "lib/base/stop.h"
#include "lib/fs/tree.h"
#include "lib/state/footprint.h"
#include "lib/state/handle.h"
#include "lib/state/seal.h"
#include "monitor/walk.h"

#include <sys/file.h>

static int copy_file(int from, const char *name, void *to)
{
    AUTO_CLOSE int source = io_open(from, name, O_RDONLY);
    TRY(source);
    AUTO_CLOSE int copy = io_open(*(int *)to, name, O_WRONLY | O_CREAT | O_EXCL);
    TRY(copy);
    return io_copy(source, copy);
}

static int copy_directory(int state, const char *name, int to)
{
    AUTO_CLOSE int from = io_open_directory(state, name, false);
    TRY(from);
    return io_list(from, copy_file, &to);
}

/* Returns 1 if it has copied it. */
static int copy_state(int state, struct volume *volume)
{
    AUTO_CLOSE int lock = io_open(state, "locks/volume", O_RDONLY);
    if (lock < 0 || io_lock(lock, LOCK_EX | LOCK_NB) < 0)
        return 0;
    const int sealed = seal_holds(state);
    if (sealed <= 0)
        return sealed;
    TRY(copy_file(state, IDENTITY_FILE, &volume->site.state));
    TRY(copy_file(state, CATALOG_FILE, &volume->site.state));
    TRY(copy_directory(state, "logs", volume->logs));
    TRY(copy_directory(state, "index", volume->index));
    return 1;
}

static int open_volume(struct sandbox *sandbox, struct selected *selected, bool copies_state)
{
    struct site *site = &selected->site;
    const bool has_state = site->state >= 0;
    AUTO_CLOSE int home =
        has_state ? take_fd(&site->state) : io_open_directory(site->top, ".", false);
    TRY(home);
    if (has_state) /* so that the walk passes it by */
        TRY(tree_stat(home, "", &site->state_info));
    TRY(site->state = io_open_directory(sandbox->temporary->fd, ".", false));

    const struct host host = host_identify(selected->settings->host_id);
    TRY(volume_new(site, &host, false, &sandbox->work.volume));
    struct volume *volume = sandbox->work.volume;
    volume->home = take_fd(&home);
    const int copied = has_state && copies_state ? copy_state(volume->home, volume) : 0;
    TRY(copied);
    volume->borrows_arenas = copied;
    if (has_state && copies_state && !copied)
        log_info("%s is in use or needs repair, so all files are read", volume->site.state_path);
    return 0;
}

int sandbox_open(struct sandbox *sandbox, struct selected *selected,
                 const struct temporary *temporary, struct policy policy, bool copies_state)
{
    struct diagnosis diagnosis = {0};
    struct work *work = &sandbox->work;
    sandbox->temporary = temporary;
    *work = (struct work){
        .settings = selected->settings,
        .scope = &selected->scope,
        .policy = policy,
        .started_ms = wall_ms(),
        .footprint.is_kept = true,
        .on_progress = volumes_show_progress,
        .progress_context = &sandbox->line,
    };
    pace_init(&work->pace, selected->settings->max_read_rate, 0);
    TRY(stop_on_signals());
    TRY(open_volume(sandbox, selected, copies_state));
    return recover_open(work, false, &diagnosis);
}

int sandbox_walk(struct sandbox *sandbox)
{
    TRY(walk_find_top(sandbox->work.volume));
    return walk_scope(&sandbox->work, NULL, NULL);
}

/* Filled row by row, as SQLite would sort all of a new index in memory. */
static int list_names(struct sandbox *sandbox)
{
    struct catalog *catalog = sandbox->work.volume->catalog;
    if (sandbox->has_names)
        return 0;
    sandbox->has_names = true;
    TRY(catalog_run(catalog,
                    "CREATE TABLE names(parent INT, name BLOB, id INT, PRIMARY KEY(parent, name)) "
                    "WITHOUT ROWID",
                    NO_VALUES));
    return catalog_run(
        catalog, "INSERT OR IGNORE INTO names SELECT parent, name, id FROM files WHERE parent > ?",
        VALUES(PARENT_NONE));
}

/* Returns 1 and the row in `parent` that has the name, or with `is_after` the next name. */
static int find_child(struct catalog *catalog, uint64_t parent, const char *name, bool is_after,
                      struct file_row *row)
{
    QUERY(query, catalog,
          is_after ? "SELECT id FROM names WHERE parent = ? AND name > ? ORDER BY name LIMIT 1"
                   : "SELECT id FROM names WHERE parent = ? AND name = ?",
          VALUES(parent));
    query_bind(&query, name, strlen(name));
    const int found = query_next(&query);
    return found <= 0 ? found : files_get(catalog, query_number(&query, 0), row);
}

static int find_root(const struct volume *volume, const char *path, struct file_row *row)
{
    AUTO_FREE char *way = strdup(path);
    char *rest = NULL;
    int found = way ? files_get(volume->catalog, volume->top_id, row) : -ENOMEM;
    for (char *name = found > 0 ? strtok_r(way, "/", &rest) : NULL; name && found > 0;
         name = strtok_r(NULL, "/", &rest))
        found = find_child(volume->catalog, row->id, name, false, row);
    return found;
}

/* Returns 1 and the row that follows, depth first, below `root`. */
static int advance(struct catalog *catalog, uint64_t root, struct file_row *row)
{
    int found = row->flags & FILE_DIRECTORY ? find_child(catalog, row->id, "", true, row) : 0;
    while (found == 0 && row->id != root) {
        const struct file_row last = *row;
        found = find_child(catalog, last.parent, last.name, true, row);
        const int has_parent = found == 0 ? files_get(catalog, last.parent, row) : 1;
        if (has_parent <= 0)
            return has_parent;
    }
    return found;
}

static int visit_row(struct work *work, uint64_t id,
                     int (*visit)(struct work *, const struct handle *, void *), void *context)
{
    CLEANUP(handle_close) struct handle file = HANDLE_INIT;
    int cause;
    const int opened = handle_open(work, id, &file, &cause);
    if (opened < 0 || !handle_in_scope(work, &file))
        return MIN(opened, 0);
    if (opened && !file.is_opted_out)
        return visit(work, &file, context);
    work_skip(work, opened ? SKIP_EXCLUDED : skip_for_error(cause), file.path, cause);
    return 0;
}

int sandbox_each_file(struct sandbox *sandbox,
                      int (*visit)(struct work *work, const struct handle *file, void *context),
                      void *context)
{
    struct work *work = &sandbox->work;
    TRY(list_names(sandbox));
    for (size_t i = 0; i < work->scope->count; i++) {
        struct file_row row = {0};
        int more = find_root(work->volume, work->scope->roots[i].path, &row);
        for (const uint64_t root = row.id; more > 0;
             more = advance(work->volume->catalog, root, &row)) {
            if (!(row.flags & FILE_DIRECTORY))
                TRY(visit_row(work, row.id, visit, context));
            TRY(work_step(work, work->progress.done, work->progress.total));
        }
        TRY(more);
    }
    return 0;
}

int sandbox_explain(const struct sandbox *sandbox, int error)
{
    const struct volume *volume = sandbox->work.volume;
    if (!volume || error >= 0 || is_fatal(error) || error == -ENOSPC || error == -EDQUOT)
        return temporary_explain(sandbox->temporary, error);
    return pass_explain(&volume->site, "go through the files", error);
}

void sandbox_close(struct sandbox *sandbox)
{
    struct volume *volume = sandbox->work.volume;
    progress_end(&sandbox->line);
    if (!volume)
        return;
    handles_flush(&sandbox->work);
    footprint_free(&sandbox->work);
    intent_close(&sandbox->work.intent);
    volume_close_catalog(volume);
    site_clear_state(&volume->site);
    volume_free(TAKE(sandbox->work.volume));
}
