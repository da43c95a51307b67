/* Around the phases: opening the state, repairing it, and leaving it in order. */
#include "daemon/pass/phases.h"
#include "index/gc/collect.h"
#include "index/gc/debt.h"
#include "index/verify.h"
#include "lib/base/clock.h"
#include "lib/base/log.h"
#include "lib/base/priority.h"
#include "lib/base/stop.h"
#include "lib/state/footprint.h"
#include "lib/state/seal.h"

#include <stdio.h>

#define REPAIRS_MAX 2 /* the index, and if that does not help, the catalog */
#define NEARLY_FULL_DIVISOR 50
#define URGENT_SPACE (8 * MIB)

/* Returns 1 if it has made room, by punching the arena. */
static int make_room(struct pass *pass)
{
    struct volume *volume = pass->work.volume;
    struct fs_space space;
    TRY(fs_space(volume->site.top, false, &space));
    if (space.available >= URGENT_SPACE)
        return 0;
    TRY(gauge_start(&pass->gauge, &volume->site));
    const int made = collect_urgently(volume);
    if (made > 0) {
        pass->work.tally.bytes_in_doubt += space.total;
        TRY(fs_space(volume->site.top, true, &space));
    }
    return made;
}

static int open_state(struct pass *pass)
{
    struct work *work = &pass->work;
    struct site *site = &work->volume->site;
    const enum pass_kind kind = pass->request->kind;
    TRY(volume_lock(work->volume));
    if (kind == PASS_CHECK)
        return recover_diagnose(work, &pass->result->diagnosis);
    const int sealed = volume_is_empty(work->volume) ? 1 : seal_holds(site->state);
    TRY(sealed);
    if (!pass->gauge.started)
        TRY(gauge_init(&pass->gauge, site));
    if (!sealed && kind != PASS_REPAIR) {
        log_warning(
            "%s: a pass was cut short, or the state was touched; checking whether it needs repair",
            site->state_path);
        TRY(gauge_start(&pass->gauge, site));
    }
    const int punched = make_room(pass);
    TRY(punched);
    TRY(recover_open(work, !sealed || kind == PASS_REPAIR, &pass->result->diagnosis));
    uint64_t hollow;
    if (punched)
        TRY(verify_arenas(work, true, &hollow));
    /* A pass that died may have released slots and not yet compacted what they had held. */
    work->is_recovering = !sealed;
    TRY(debt_add(work->volume->catalog, sealed ? 0 : DEBT_FULL));
    pass->is_open = true;
    return 0;
}

static int work_through(struct pass *pass, const char **failed)
{
    *failed = "open the state";
    TRY(open_state(pass));
    if (pass->request->kind == PASS_CHECK || pass->request->kind == PASS_REPAIR)
        return 0;
    int result = phases_run(pass, failed);
    for (int repairs = 0; is_damage(result) && repairs < REPAIRS_MAX; repairs++) {
        *failed = "repair the state";
        pass->is_open = false;
        TRY(recover_from(&pass->work, repairs ? ERROR_CATALOG_DAMAGED : result,
                         &pass->result->diagnosis));
        pass->is_open = true;
        result = phases_run(pass, failed);
    }
    return result;
}

static int record(struct pass *pass)
{
    const struct tally *tally = &pass->work.tally;
    struct pass_record entry = {
        .host = pass->work.volume->host,
        .started_ms = pass->work.started_ms,
        .duration_ms = monotonic_ms() - pass->started_monotonic_ms,
        .complete = pass->result->complete,
        .files_scanned = tally->files_scanned,
        .bytes_read = tally->bytes_read,
        .bytes_shared = tally->bytes_shared,
        .bytes_rewritten = tally->bytes_rewritten,
        .bytes_freed = pass->result->space.freed,
        .command = "run",
    };
    const bool has_worked =
        tally->bytes_read + tally->bytes_shared + tally->bytes_released + tally->bytes_rewritten >
        0;
    if (pass->request->kind == PASS_GC || pass->request->duty)
        (void)snprintf(entry.command, sizeof(entry.command), pass->request->duty ? "daemon" : "gc");
    if (pass->request->kind == PASS_RUN ? has_worked || !pass->request->duty
                                        : pass->request->kind == PASS_GC)
        TRY(history_add(pass->work.volume->catalog, &entry));
    return history_add_saving(pass->work.volume->catalog, pass->result->space.saved);
}

static int close_state(struct pass *pass)
{
    struct volume *volume = pass->work.volume;
    struct pass_result *result = pass->result;
    handles_flush(&pass->work);
    TRY(phases_owe_for_removals(pass));
    TRY(writelog_finish(&volume->log));
    TRY(files_next_due(volume->catalog, pass->work.started_ms, &result->next_due));
    /* On an idle volume the daemon writes nothing, so that its disks can sleep. */
    if (pass->request->duty && !catalog_is_changed(volume->catalog))
        return summary_make(volume, &result->summary);
    TRY(volume_commit(volume));
    TRY(gauge_read(&pass->gauge, &pass->work, &result->space));
    TRY(record(pass));
    TRY(summary_make(volume, &result->summary));
    TRY(summary_save(volume->site.state, &result->summary));
    TRY(volume_commit(volume));
    volume_close_catalog(volume);
    return seal_save(volume->site.state);
}

/* On a full disk, state that has not paid for itself is not worth its space. */
static void withdraw_if_fuller(struct pass *pass)
{
    struct site *site = &pass->work.volume->site;
    struct fs_space now;
    const struct fs_space *before = &pass->gauge.before;
    uint64_t state = 0;
    if (!site->is_new || pass->request->duty || stop_check() < 0 ||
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
    if (error == -ENOSPC || error == -EDQUOT)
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
                                   : strerror(-error));
    return error;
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
        result = close_state(pass);
        pass->result->has_summary = result == 0;
    }
    handles_flush(&pass->work);
    footprint_free(&pass->work);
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
    const bool may_share = request->kind == PASS_RUN && (!duty || duty->in_window);
    return (struct policy){
        .may_share = may_share,
        .keeps_method = request->kind != PASS_RUN,
        .is_patient = duty != NULL,
        .reads_cached_only = duty && !duty->in_window,
        .retries = may_share && (!duty || duty->retries),
        .is_idle = duty && priority_set_idle(true) == 0,
        .min_age_ms = min_age != MIN_AGE_UNSET ? min_age
                      : duty                   ? DAEMON_MIN_AGE_MS
                                               : 0,
    };
}

int pass_run(struct site *site, const struct pass_request *request, struct pass_result *result)
{
    const struct settings *settings = request->settings;
    *result = (struct pass_result){0};
    struct pass pass = {
        .request = request,
        .result = result,
        .work = {.settings = settings,
                 .scope = request->scope,
                 .policy = policy_for(request),
                 .started_ms = wall_ms(),
                 .on_progress = request->on_progress,
                 .progress_context = request->progress_context},
        .started_monotonic_ms = monotonic_ms(),
    };
    pace_init(&pass.work.pace, settings->max_read_rate,
              request->duty ? (unsigned)settings->max_io_pressure : 0);
    pass.work.pace.is_yielding = request->is_yielding;
    CLEANUP(volume_free_p) struct volume *volume = NULL;
    int error = site->state < 0 ? gauge_start(&pass.gauge, site) : 0;
    if (error == 0) {
        TRY(site_make_state(site));
        error = volume_new(site, &volume);
    }
    if (error < 0)
        return pass_explain(site, "open the state", error);
    pass.work.volume = volume;
    return run_locked(&pass);
}
