#include "daemon/pass/conditions.h"
#include "daemon/pass/entry.h"
#include "daemon/pass/phase_runner.h"
#include "lib/base/clock.h"
#include "lib/base/log.h"
#include "lib/base/priority.h"
#include "lib/base/stop.h"
#include "lib/state/clean_marker.h"
#include "lib/state/intent.h"

#define REPAIRS_MAX 2
#define POLL_INTERVAL_MS 250

/* A phase that finds the state damaged causes a repair, after which all phases start again. */
static int open_and_run(struct pass *pass, const char **failed)
{
    const struct volume_paths *paths = &pass->engine.env.volume->paths;
    *failed = "open the state";
    if (pass->options->kind != PASS_IMPORT)
        TRY(intents_check(paths, paths->state));
    TRY(entry_open(pass));
    if (pass_only_verifies(pass->options->kind))
        return 0;
    if (pass->options->kind != PASS_GC)
        conditions_check(&pass->engine, pass->logged_warnings);
    int result = phase_runner_run(pass, failed);
    for (int repairs = 0; is_damage(result) && repairs < REPAIRS_MAX; repairs++) {
        *failed = "repair the state";
        TRY(entry_repair(pass, result, repairs));
        result = phase_runner_run(pass, failed);
    }
    return result;
}

/* If a first pass leaves a nearly full filesystem fuller than it was, its state is removed
 * again. */
static void remove_state_if_fuller(struct pass *pass)
{
    struct volume_paths *paths = &pass->engine.env.volume->paths;
    struct fs_space now;
    const struct fs_space *before = &pass->usage.before;
    uint64_t state = 0;
    if (!paths->is_new || pass->options->scheduled || pass->options->kind == PASS_IMPORT ||
        !pass->mode->owns_state || stop_check() < 0 || !is_nearly_full(before) ||
        state_size(paths->state, &state) < 0 ||
        pass->engine.task.stats.bytes_saved > (int64_t)(state + MIB) ||
        fs_space(paths->top, true, &now) < 0 || now.used <= before->used)
        return;
    volume_close_catalog(pass->engine.env.volume);
    if (volume_paths_remove_state(paths) < 0 || fs_space(paths->top, true, &now) < 0)
        return;
    log_warning("%s is nearly full, and less was freed than the state took; it was removed again",
                paths->top_path);
    pass->result->space =
        (struct space_freed){(int64_t)(pass->usage.before.used - now.used), 0, true};
}

int pass_explain(const struct volume_paths *paths, const char *failed, int error)
{
    if (error == ERROR_LOGGED || error == ERROR_DATA_LOST)
        return error;
    if (is_shortage(error))
        shortage_explain(paths, failed, error, 0);
    else if (error == ERROR_TOO_NEW)
        log_error(
            "%s was written by a newer version of dedupd; upgrade, or remove it to start afresh",
            paths->state_path);
    else
        log_error("%s: cannot %s: %s", paths->top_path, failed,
                  is_damage(error) ? "the state is damaged; 'dedupctl check --repair' mends it"
                                   : error_text(error));
    return error;
}

static int report_conditions(struct pass *pass)
{
    const bool has_retried = pass->result->complete && pass->has_retried;
    const uint64_t reservation_warnings =
        warning_bit(WARNING_NO_COW_HINT) | warning_bit(WARNING_EXTENT_SIZE_HINT);
    if (pass->options->kind != PASS_RUN)
        return 0;
    TRY(conditions_report(&pass->engine,
                          (has_retried ? warning_bit(WARNING_OPEN_FILES) : 0) |
                              (pass->has_reviewed ? reservation_warnings : 0),
                          pass->logged_warnings));
    pass->result->warnings = pass->engine.task.warnings;
    pass->result->has_warnings = true;
    return 0;
}

static int run_and_close(struct pass *pass, const char **failed)
{
    int result = open_and_run(pass, failed);
    pass->result->complete = result == 0;
    if (result == -ECANCELED)
        result = 0;
    if (result == 0 && pass->is_open) {
        *failed = "save the state";
        result = report_conditions(pass);
        result = result < 0 ? result : entry_close(pass);
        pass->result->has_summary = result == 0;
    }
    engine_stop(&pass->engine);
    cluster_free(&pass->cluster);
    pass->result->complete &= result == 0;
    pass->result->has_found_changes &= result == 0;
    return result;
}

static struct policy policy_for(const struct pass_options *options)
{
    const struct scheduled_work *scheduled = options->scheduled;
    const bool is_urgent = scheduled && scheduled->is_urgent;
    const uint64_t min_age = is_urgent ? 0 : options->settings->min_age_ms;
    const bool may_share = pass_may_share(options);
    return (struct policy){
        .may_share = may_share,
        .keeps_method = options->kind != PASS_RUN,
        .debounces = scheduled && !is_urgent,
        .reads_cached_only = scheduled && !scheduled->in_window,
        .min_age_ms = min_age != MIN_AGE_UNSET                    ? min_age
                      : scheduled || options->kind == PASS_IMPORT ? DAEMON_MIN_AGE_MS
                                                                  : 0,
    };
}

/* The daemon's pass stops if an import waits for the volume. */
static int poll_volume(void *context)
{
    struct pass *pass = context;
    struct engine *engine = &pass->engine;
    if (monotonic_ms() < pass->next_poll_ms || !engine->env.volume)
        return 0;
    pass->next_poll_ms = monotonic_ms() + POLL_INTERVAL_MS;
    if (pass->options->scheduled && volume_is_wanted(engine->env.volume))
        TRY(stop_after(1));
    if (pass->is_open && (pass->result->has_found_changes || pass->result->has_walked))
        TRY(reservations_review_again(engine->indexer, &pass->review_trigger));
    return 0;
}

/* Called by task_step(). */
static int between_steps(void *context)
{
    struct pass *pass = context;
    TRY(poll_volume(pass));
    return cluster_heartbeat(&pass->cluster, &pass->engine.env, false);
}

/* Sets up an attempt. Earlier ones of the same pass pass on their measurement and their counts. */
static void prepare(struct pass *pass, const struct pass_options *options, bool is_clustered)
{
    const struct settings *settings = options->settings;
    *pass = (struct pass){
        .options = options,
        .result = pass->result,
        .mode = is_clustered ? &clustered_pass : &single_host_pass,
        .engine.env = {.settings = settings,
                       .scope = options->scope,
                       .policy = policy_for(options),
                       .started_ms = pass->engine.env.started_ms},
        .engine.task = {.stats = pass->engine.task.stats,
                        .on_progress = options->on_progress,
                        .progress_context = options->progress_context,
                        .on_step = between_steps,
                        .step_context = pass},
        .usage = pass->usage,
        .cluster = CLUSTER_INIT,
        .started_monotonic_ms = pass->started_monotonic_ms,
        .room_needed = pass->room_needed,
        .logged_warnings = pass->logged_warnings,
        .retries = pass_may_share(options) && (!options->scheduled || options->scheduled->retries),
        .has_failed = pass->has_failed,
    };
    *pass->result = (struct pass_result){.is_clustered = is_clustered};
    memset(pass->engine.task.stats.skipped, 0, sizeof(pass->engine.task.stats.skipped));
    throttle_init(&pass->engine.task.throttle, settings->max_read_rate,
                  options->scheduled ? (unsigned)settings->max_io_pressure : 0);
    pass->engine.task.throttle.is_yielding = options->is_yielding;
}

/* If it gets as far as opening the volume, that holds `paths` and the locks until end_attempt(). */
static int attempt(struct pass *pass, struct volume_paths *paths, const char **failed)
{
    const struct host host = host_identify(pass->options->settings->host_id);
    *failed = "open the state";
    if (paths->state < 0 && pass->options->kind != PASS_IMPORT)
        TRY(space_usage_start(&pass->usage, paths));
    const int made = volume_paths_make_state(paths);
    TRY(made < 0 && !is_shortage(made) ? ERROR_LOGGED : made);
    TRY(volume_new(paths, &host, pass->mode->hosts, &pass->engine.env.volume));
    TRY(engine_start(&pass->engine, EXECUTE_REAL));
    return run_and_close(pass, failed);
}

static void end_attempt(struct pass *pass, struct volume_paths *paths)
{
    struct volume *volume = TAKE(pass->engine.env.volume);
    if (!volume)
        return;
    volume_close_catalog(volume);
    *paths = volume->paths;
    volume->paths = VOLUME_PATHS_INIT;
    volume_free(volume);
}

static const struct volume_paths *paths_of(const struct pass *pass,
                                           const struct volume_paths *paths)
{
    return pass->engine.env.volume ? &pass->engine.env.volume->paths : paths;
}

/* The next attempt must find again whatever the failed one has not committed. */
static int make_room(struct pass *pass, const struct volume_paths *paths,
                     struct scheduled_work *work)
{
    work->walks = work->merges = work->retries = work->is_urgent = true;
    work->is_periodic = false;
    pass->engine.env.policy = policy_for(pass->options);
    pass->engine.task.on_step = poll_volume;
    pass->is_open = false;
    if (pass->engine.env.volume)
        volume_close_catalog(pass->engine.env.volume);
    return full_volume_make_room(pass, paths);
}

static int conclude(struct pass *pass, struct volume_paths *paths, const char *failed, int error)
{
    if (error == -ECANCELED) { /* in a temporary pass */
        pass->result->space.freed = pass->engine.task.stats.bytes_saved;
        error = 0;
    }
    if (is_shortage(error))
        shortage_explain(paths_of(pass, paths), failed, error, pass->room_needed);
    else if (error < 0)
        pass_explain(paths_of(pass, paths), failed, error);
    if (pass->engine.env.volume)
        remove_state_if_fuller(pass);
    if (pass->options->full && pass->result->complete && !is_nearly_full(&pass->usage.before))
        *pass->options->full = (struct full_volume){0};
    pass->result->stats = pass->engine.task.stats;
    end_attempt(pass, paths);
    return error;
}

int pass_run(struct volume_paths *paths, const struct pass_options *options,
             struct pass_result *result)
{
    struct pass_options own = *options;
    struct scheduled_work work =
        options->scheduled ? *options->scheduled : (struct scheduled_work){0};
    uint64_t logged_warnings = 0;
    struct pass pass = {
        .result = result,
        .engine.env.started_ms = wall_ms(),
        .started_monotonic_ms = monotonic_ms(),
        .logged_warnings = options->logged_warnings ? options->logged_warnings : &logged_warnings,
    };
    own.scheduled = options->scheduled ? &work : NULL;
    if (own.scheduled)
        priority_set_idle();
    /* A check locks out all other hosts, and so runs as on a single host. */
    const bool is_clustered =
        (fs_is_cluster_fs(&paths->fs) || own.settings->host_id) && !pass_only_verifies(own.kind);
    prepare(&pass, &own, is_clustered);
    const char *failed = "measure free space";
    int error = full_volume_may_make_room(&pass, paths);
    while (error >= 0) {
        const bool may_make_room = error > 0;
        pass.engine.env.policy.outlasts_enospc = may_make_room;
        error = attempt(&pass, paths, &failed);
        if (!may_make_room || !is_shortage(error) ||
            shortage_of(paths_of(&pass, paths), error) != SHORTAGE_DATA)
            break;
        error = make_room(&pass, paths_of(&pass, paths), &work);
        if (error >= 0) {
            end_attempt(&pass, paths);
            prepare(&pass, &own, is_clustered);
        }
    }
    return conclude(&pass, paths, failed, error);
}
