#include "daemon/pass/conditions.h"
#include "daemon/pass/entry.h"
#include "lib/base/clock.h"
#include "lib/base/log.h"
#include "lib/base/priority.h"
#include "lib/base/stop.h"
#include "lib/state/clean_marker.h"
#include "lib/state/damaged_catalog.h"
#include "lib/state/intent.h"

#define REPAIRS_MAX 2
#define NEARLY_FULL_DIVISOR 50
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
    int result = phases_run(pass, failed);
    for (int repairs = 0; is_damage(result) && repairs < REPAIRS_MAX; repairs++) {
        *failed = "repair the state";
        TRY(entry_repair(pass, result, repairs));
        result = phases_run(pass, failed);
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
        !pass->mode->owns_state || stop_check() < 0 ||
        before->available > before->total / NEARLY_FULL_DIVISOR ||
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
    const bool is_full = error == -ENOSPC || error == -EDQUOT;
    if (is_full)
        log_error("%s: cannot %s: too little free space, for data or for metadata; free a few MiB "
                  "and run again",
                  paths->top_path, failed);
    else if (error == ERROR_TOO_NEW)
        log_error(
            "%s was written by a newer version of dedupd; upgrade, or remove it to start afresh",
            paths->state_path);
    else
        log_error("%s: cannot %s: %s", paths->top_path, failed,
                  is_damage(error) ? "the state is damaged; 'dedupctl check --repair' mends it"
                                   : error_text(error));
    if (is_full)
        damaged_catalog_mention(paths, LEVEL_WARNING);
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

static int run_and_close(struct pass *pass)
{
    const char *failed = NULL;
    int result = open_and_run(pass, &failed);
    pass->result->complete = result == 0;
    if (result == -ECANCELED)
        result = 0;
    if (result == 0 && pass->is_open) {
        failed = "save the state";
        result = report_conditions(pass);
        result = result < 0 ? result : entry_close(pass);
        pass->result->has_summary = result == 0;
    }
    engine_stop(&pass->engine);
    cluster_free(&pass->cluster);
    if (result < 0)
        pass_explain(&pass->engine.env.volume->paths, failed, result);
    pass->result->complete &= result == 0;
    pass->result->has_found_changes &= result == 0;
    remove_state_if_fuller(pass);
    pass->result->stats = pass->engine.task.stats;
    return result;
}

static struct policy policy_for(const struct pass_options *options)
{
    const struct scheduled_work *scheduled = options->scheduled;
    const uint64_t min_age = options->settings->min_age_ms;
    const bool may_share = pass_may_share(options);
    return (struct policy){
        .may_share = may_share,
        .keeps_method = options->kind != PASS_RUN,
        .debounces = scheduled != NULL,
        .reads_cached_only = scheduled && !scheduled->in_window,
        .min_age_ms = min_age != MIN_AGE_UNSET                    ? min_age
                      : scheduled || options->kind == PASS_IMPORT ? DAEMON_MIN_AGE_MS
                                                                  : 0,
    };
}

/* Called by task_step(). The daemon's pass stops if an import waits for the volume. */
static int between_steps(void *context)
{
    struct pass *pass = context;
    struct engine *engine = &pass->engine;
    if (monotonic_ms() >= pass->next_poll_ms) {
        pass->next_poll_ms = monotonic_ms() + POLL_INTERVAL_MS;
        if (pass->options->scheduled && volume_is_wanted(engine->env.volume))
            TRY(stop_after(1));
        if (pass->is_open && pass->result->has_found_changes)
            TRY(reservations_review_again(engine->indexer, &pass->review_trigger));
    }
    return cluster_heartbeat(&pass->cluster, &engine->env, false);
}

int pass_run(struct volume_paths *paths, const struct pass_options *options,
             struct pass_result *result)
{
    const struct settings *settings = options->settings;
    uint64_t logged_warnings = 0;
    if (options->scheduled)
        priority_set_idle();
    *result = (struct pass_result){0};
    struct pass pass = {
        .logged_warnings = options->logged_warnings ? options->logged_warnings : &logged_warnings,
        .options = options,
        .result = result,
        .engine.env = {.settings = settings,
                       .scope = options->scope,
                       .policy = policy_for(options),
                       .started_ms = wall_ms()},
        .engine.task = {.on_progress = options->on_progress,
                        .progress_context = options->progress_context,
                        .on_step = between_steps,
                        .step_context = &pass},
        .retries = pass_may_share(options) && (!options->scheduled || options->scheduled->retries),
        .cluster = CLUSTER_INIT,
        .started_monotonic_ms = monotonic_ms(),
    };
    throttle_init(&pass.engine.task.throttle, settings->max_read_rate,
                  options->scheduled ? (unsigned)settings->max_io_pressure : 0);
    pass.engine.task.throttle.is_yielding = options->is_yielding;
    const struct host host = host_identify(settings->host_id);
    /* A check locks out all other hosts, and so runs as on a single host. */
    result->is_clustered =
        (fs_is_cluster_fs(&paths->fs) || settings->host_id) && !pass_only_verifies(options->kind);
    pass.mode = result->is_clustered ? &clustered_pass : &single_host_pass;
    CLEANUP(volume_free_p) struct volume *volume = NULL;
    int error = paths->state < 0 && options->kind != PASS_IMPORT
                    ? space_usage_start(&pass.usage, paths)
                    : 0;
    if (error == 0) {
        TRY(volume_paths_make_state(paths));
        error = volume_new(paths, &host, pass.mode->hosts, &volume);
    }
    if (error != 0)
        return pass_explain(paths, "open the state", error);
    pass.engine.env.volume = volume;
    error = engine_start(&pass.engine, EXECUTE_REAL);
    if (error != 0)
        return pass_explain(&volume->paths, "open the state", error);
    return run_and_close(&pass);
}
