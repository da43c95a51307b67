#include "daemon/pass/conditions.h"
#include "daemon/pass/entry.h"
#include "lib/base/clock.h"
#include "lib/base/log.h"
#include "lib/base/priority.h"
#include "lib/base/stop.h"
#include "lib/state/damaged_catalog.h"
#include "lib/state/footprint.h"
#include "lib/state/seal.h"

#define REPAIRS_MAX 2
#define NEARLY_FULL_DIVISOR 50
#define LOOK_INTERVAL_MS 250

static int work_through(struct pass *pass, const char **failed)
{
    *failed = "open the state";
    if (pass->request->kind != PASS_INTAKE)
        TRY(intents_check(&pass->work.volume->site, pass->work.volume->site.state));
    TRY(entry_open(pass));
    if (pass_only_verifies(pass->request->kind))
        return 0;
    if (pass->request->kind != PASS_GC)
        conditions_check(&pass->work, pass->logged_warnings);
    int result = phases_run(pass, failed);
    for (int repairs = 0; is_damage(result) && repairs < REPAIRS_MAX; repairs++) {
        *failed = "repair the state";
        TRY(entry_repair(pass, result, repairs));
        result = phases_run(pass, failed);
    }
    return result;
}

/* On a full disk, state that has not paid for itself is not worth its space. */
static void withdraw_if_fuller(struct pass *pass)
{
    struct site *site = &pass->work.volume->site;
    struct fs_space now;
    const struct fs_space *before = &pass->gauge.before;
    uint64_t state = 0;
    if (!site->is_new || pass->request->duty || pass->request->kind == PASS_INTAKE ||
        pass->work.volume->is_shared || stop_check() < 0 ||
        before->available > before->total / NEARLY_FULL_DIVISOR ||
        state_size(site->state, &state) < 0 ||
        pass->work.tally.bytes_saved > (int64_t)(state + MIB) ||
        fs_space(site->top, true, &now) < 0 || now.used <= before->used)
        return;
    volume_close_catalog(pass->work.volume);
    if (site_remove_state(site) < 0 || fs_space(site->top, true, &now) < 0)
        return;
    log_warning("%s is nearly full, and less was freed than the state took; it was removed again",
                site->top_path);
    pass->result->space =
        (struct gauge_reading){(int64_t)(pass->gauge.before.used - now.used), 0, true};
}

int pass_explain(const struct site *site, const char *failed, int error)
{
    if (error == ERROR_LOGGED || error == ERROR_DATA_LOST)
        return error;
    const bool is_full = error == -ENOSPC || error == -EDQUOT;
    if (is_full)
        log_error("%s: cannot %s: too little free space, for data or for metadata; free a few MiB "
                  "and run again",
                  site->top_path, failed);
    else if (error == ERROR_TOO_NEW)
        log_error(
            "%s was written by a newer version of dedupd; upgrade, or remove it to start afresh",
            site->state_path);
    else
        log_error("%s: cannot %s: %s", site->top_path, failed,
                  is_damage(error) ? "the state is damaged; 'dedupctl check --repair' mends it"
                                   : error_text(error));
    if (is_full)
        damaged_catalog_mention(site, LEVEL_WARNING);
    return error;
}

static int report_conditions(struct pass *pass)
{
    const bool has_retried = pass->result->complete && pass->has_retried;
    const uint64_t of_reservations =
        warning_bit(WARNING_NO_COW_HINT) | warning_bit(WARNING_EXTENT_SIZE_HINT);
    if (pass->request->kind != PASS_RUN)
        return 0;
    TRY(conditions_report(&pass->work,
                          (has_retried ? warning_bit(WARNING_OPEN_FILES) : 0) |
                              (pass->has_reviewed ? of_reservations : 0),
                          pass->logged_warnings));
    pass->result->warnings = pass->work.warnings;
    pass->result->has_warnings = true;
    return 0;
}

static int run_locked(struct pass *pass)
{
    const char *failed = NULL;
    int result = work_through(pass, &failed);
    pass->result->complete = result == 0;
    if (result == -ECANCELED)
        result = 0;
    if (result == 0 && pass->is_open) {
        failed = "save the state";
        result = report_conditions(pass);
        result = result < 0 ? result : entry_close(pass);
        pass->result->has_summary = result == 0;
    }
    handles_flush(&pass->work);
    footprint_free(&pass->work);
    intent_close(&pass->work.intent);
    cluster_free(&pass->cluster);
    if (result < 0)
        pass_explain(&pass->work.volume->site, failed, result);
    pass->result->complete &= result == 0;
    pass->result->has_looked &= result == 0;
    withdraw_if_fuller(pass);
    pass->result->tally = pass->work.tally;
    return result;
}

static struct policy policy_for(const struct pass_request *request)
{
    const struct duty *duty = request->duty;
    const uint64_t min_age = request->settings->min_age_ms;
    const bool may_share = pass_may_share(request);
    return (struct policy){
        .may_share = may_share,
        .keeps_method = request->kind != PASS_RUN,
        .is_patient = duty != NULL,
        .reads_cached_only = duty && !duty->in_window,
        .retries = may_share && (!duty || duty->retries),
        .min_age_ms = min_age != MIN_AGE_UNSET               ? min_age
                      : duty || request->kind == PASS_INTAKE ? DAEMON_MIN_AGE_MS
                                                             : 0,
    };
}

static int heed_others(struct work *work)
{
    struct pass *pass = (struct pass *)((char *)work - offsetof(struct pass, work));
    if (monotonic_ms() >= pass->next_look_ms) {
        pass->next_look_ms = monotonic_ms() + LOOK_INTERVAL_MS;
        if (pass->request->duty && volume_is_wanted(work->volume))
            TRY(stop_after(1));
        if (pass->is_open && pass->result->has_looked)
            TRY(reservations_review_again(work, &pass->review_trigger));
    }
    return cluster_beat(&pass->cluster, work, false);
}

int pass_run(struct site *site, const struct pass_request *request, struct pass_result *result)
{
    const struct settings *settings = request->settings;
    uint64_t logged_warnings = 0;
    if (request->duty)
        priority_set_idle();
    *result = (struct pass_result){0};
    struct pass pass = {
        .logged_warnings = request->logged_warnings ? request->logged_warnings : &logged_warnings,
        .request = request,
        .result = result,
        .work = {.settings = settings,
                 .scope = request->scope,
                 .policy = policy_for(request),
                 .started_ms = wall_ms(),
                 .on_step = heed_others,
                 .on_progress = request->on_progress,
                 .progress_context = request->progress_context},
        .cluster = CLUSTER_INIT,
        .started_monotonic_ms = monotonic_ms(),
    };
    pace_init(&pass.work.pace, settings->max_read_rate,
              request->duty ? (unsigned)settings->max_io_pressure : 0);
    pass.work.pace.is_yielding = request->is_yielding;
    const struct host host = host_identify(settings->host_id);
    /* A check has the volume to itself. */
    result->is_shared = (site->fs.operations->is_clustered || settings->host_id) &&
                        !pass_only_verifies(request->kind);
    CLEANUP(volume_free_p) struct volume *volume = NULL;
    int error =
        site->state < 0 && request->kind != PASS_INTAKE ? gauge_start(&pass.gauge, site) : 0;
    if (error == 0) {
        TRY(site_make_state(site));
        error = volume_new(site, &host, result->is_shared, &volume);
    }
    if (error != 0)
        return pass_explain(site, "open the state", error);
    pass.work.volume = volume;
    return run_locked(&pass);
}
