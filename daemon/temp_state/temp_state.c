#include "daemon/temp_state/temp_state.h"

#include "daemon/client/volumes.h"
#include "daemon/pass/recover.h"
#include "lib/base/clock.h"
#include "lib/base/io.h"
#include "lib/base/log.h"
#include "lib/base/stop.h"
#include "lib/fs/tree.h"
#include "lib/state/clean_marker.h"
#include "lib/state/file_names.h"
#include "lib/state/state_copy.h"
#include "lib/task/file_cache.h"
#include "lib/task/page_cache.h"
#include "monitor/ancestors.h"
#include "monitor/walk.h"

#include <sys/file.h>

/* Returns 1 if it has copied the state, or 0 if that is locked or has no valid clean marker. */
static int copy_state(int state, struct volume *volume)
{
    AUTO_CLOSE int lock = io_open(state, "locks/volume", O_RDONLY);
    if (lock < 0 || io_lock(lock, LOCK_EX | LOCK_NB) < 0)
        return 0;
    const int is_clean = clean_marker_is_valid(state);
    if (is_clean <= 0)
        return is_clean;
    TRY(state_copy(volume));
    return 1;
}

static int open_volume(struct temp_state *state, struct selected *selected, bool copies_state)
{
    struct volume_paths *paths = &selected->paths;
    const bool has_state = paths->state >= 0;
    AUTO_CLOSE int home =
        has_state ? take_fd(&paths->state) : io_open_directory(paths->top, ".", false);
    TRY(home);
    if (has_state) /* so that the walk skips the real state directory */
        TRY(tree_stat(home, "", &paths->state_info));
    TRY(paths->state = io_open_directory(state->temp_dir->fd, ".", false));

    const struct host host = host_identify(selected->settings->host_id);
    TRY(volume_new(paths, &host, &single_host_mode, &state->engine.env.volume));
    struct volume *volume = state->engine.env.volume;
    volume->home = take_fd(&home);
    const int copied = has_state && copies_state ? copy_state(volume->home, volume) : 0;
    TRY(copied);
    if (has_state && copies_state && !copied)
        log_info("%s is in use or needs repair, so all files are read", volume->paths.state_path);
    return 0;
}

int temp_state_open(struct temp_state *state, struct selected *selected,
                    const struct temp_dir *temp_dir, struct policy policy, enum execution execution,
                    bool copies_state)
{
    struct diagnosis diagnosis = {0};
    struct engine *engine = &state->engine;
    state->temp_dir = temp_dir;
    state->engine = (struct engine){
        .env = {.settings = selected->settings,
                .scope = &selected->scope,
                .policy = policy,
                .started_ms = wall_ms()},
        .task = {.on_progress = volumes_show_progress, .progress_context = &state->line},
        .pages.is_tracking = true,
    };
    throttle_init(&engine->task.throttle, selected->settings->max_read_rate, 0);
    TRY(stop_on_signals());
    TRY(open_volume(state, selected, copies_state));
    TRY(engine_start(engine, execution));
    return recover_open(engine, false, &diagnosis);
}

int temp_state_walk(struct temp_state *state)
{
    TRY(walk_find_top(state->engine.env.volume));
    TRY(ancestors_attach_origin(&state->engine.monitor));
    TRY(walk_scope(&state->engine.monitor, &(struct walk_options){0}));
    return MIN(ancestors_lose_missing(&state->engine.monitor), 0);
}

static int find_root(const struct volume *volume, const char *path, struct file_row *row)
{
    AUTO_FREE char *components = strdup(path);
    char *rest = NULL;
    int found = components ? files_get(volume->catalog, volume->top_id, row) : -ENOMEM;
    for (char *name = found > 0 ? strtok_r(components, "/", &rest) : NULL; name && found > 0;
         name = strtok_r(NULL, "/", &rest))
        found = file_names_find(volume->catalog, row->id, name, false, row);
    return found;
}

/* Returns 1 and the row that follows, depth first, below `root`. */
static int next_row(struct catalog *catalog, uint64_t root, struct file_row *row)
{
    int found = row->flags & FILE_DIRECTORY ? file_names_find(catalog, row->id, "", true, row) : 0;
    while (found == 0 && row->id != root) {
        const struct file_row last = *row;
        found = file_names_find(catalog, last.parent, last.name, true, row);
        const int has_parent = found == 0 ? files_get(catalog, last.parent, row) : 1;
        if (has_parent <= 0)
            return has_parent;
    }
    return found;
}

static int visit_row(struct engine *engine, uint64_t id,
                     int (*visit)(struct engine *, const struct handle *, void *), void *context)
{
    CLEANUP(handle_close) struct handle file = HANDLE_INIT;
    int cause;
    const int opened = handle_open(&engine->files, id, &file, &cause);
    if (opened < 0 || !handle_in_scope(&engine->env, &file))
        return MIN(opened, 0);
    if (opened && !file.is_opted_out)
        return visit(engine, &file, context);
    task_skip(&engine->task, opened ? SKIP_EXCLUDED : skip_for_error(cause), file.path, cause);
    return 0;
}

int temp_state_each_file(struct temp_state *state,
                         int (*visit)(struct engine *engine, const struct handle *file,
                                      void *context),
                         void *context)
{
    struct engine *engine = &state->engine;
    if (!state->has_names)
        TRY(file_names_create(engine->env.volume->catalog));
    state->has_names = true;
    for (size_t i = 0; i < engine->env.scope->count; i++) {
        struct file_row row = {0};
        int more = find_root(engine->env.volume, engine->env.scope->roots[i].path, &row);
        for (const uint64_t root = row.id; more > 0;
             more = next_row(engine->env.volume->catalog, root, &row)) {
            if (!(row.flags & FILE_DIRECTORY))
                TRY(visit_row(engine, row.id, visit, context));
            TRY(task_step(&engine->task, engine->task.progress.done, engine->task.progress.total));
        }
        TRY(more);
    }
    return 0;
}

int temp_state_explain(const struct temp_state *state, int error)
{
    const struct volume *volume = state->engine.env.volume;
    if (!volume || error >= 0 || is_fatal(error) || error == -ENOSPC || error == -EDQUOT)
        return temp_dir_explain(state->temp_dir, error);
    return pass_explain(&volume->paths, "go through the files", error);
}

void temp_state_close(struct temp_state *state)
{
    struct volume *volume = state->engine.env.volume;
    progress_end(&state->line);
    if (!volume)
        return;
    engine_stop(&state->engine);
    volume_close_catalog(volume);
    volume_paths_clear_state(&volume->paths);
    volume_free(TAKE(state->engine.env.volume));
}
