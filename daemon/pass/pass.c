#include "daemon/pass/pass.h"

#include "index/gc/collect.h"
#include "index/gc/debt.h"
#include "index/gc/forget.h"
#include "index/indexer.h"
#include "index/relog.h"
#include "index/verify.h"
#include "lib/base/clock.h"
#include "lib/base/log.h"
#include "lib/base/stop.h"
#include "lib/base/text.h"
#include "lib/state/handle.h"
#include "lib/state/history.h"
#include "lib/state/seal.h"
#include "monitor/scan.h"
#include "monitor/walk.h"

#define REPAIRS_MAX 2 /* the index, and if that does not help, the catalog */
#define NEARLY_FULL_DIVISOR 50
#define URGENT_SPACE (8 * MIB)

struct pass {
    const struct pass_request *request;
    struct pass_result *result;
    struct work work;
    struct gauge gauge;
    struct scan scan;
    uint64_t started_ms, started_monotonic_ms;
    unsigned rounds;
    uint64_t blocks_owed_for;
    bool is_open; /* the state is open and sound */
};

static int walk(struct pass *pass)
{
    TRY(walk_find_top(pass->work.volume));
    return walk_scope(&pass->work);
}

/* An idle pass is spared the syncs. */
static int start_gauge(struct pass *pass)
{
    struct volume *volume = pass->work.volume;
    struct file_row lost = {.parent = PARENT_LOST};
    uint64_t files = 0;
    uint64_t blocks = 0;
    TRY(files_pending(volume->catalog, &files));
    TRY(writelog_backlog(volume->catalog, &blocks));
    const int any_lost = files_next_in(volume->catalog, &lost);
    TRY(any_lost);
    if (files == 0 && blocks == 0 && !any_lost && volume->log.fd < 0 &&
        pass->request->kind == PASS_RUN)
        return 0;
    return gauge_start(&pass->gauge, &volume->site);
}

static int forget(struct pass *pass)
{
    return forget_lost(&pass->work);
}

static int relog(struct pass *pass)
{
    return relog_pending(&pass->work);
}

/* Returns 1 if there may be more to do. */
static int run_round(struct pass *pass)
{
    struct work *work = &pass->work;
    uint64_t blocks;
    uint64_t backlog = 0;
    TRY(gauge_round(&pass->gauge, work, &blocks));
    TRY(writelog_backlog(work->volume->catalog, &backlog));
    handles_flush(work);
    if (!pass->scan.finished && backlog < blocks) {
        TRY(scan_some(work, &pass->scan, blocks - backlog));
        pass->rounds++;
    }
    const int merged = indexer_run_batch(work, 2 * blocks);
    if (merged != 0 || pass->scan.finished)
        return merged;
    return blocks > 0 ? 1 : -ENOSPC;
}

/* Reading and sharing take turns, so that data is shared while it is still cached. */
static int run_rounds(struct pass *pass)
{
    int more;
    pass->scan.finished |= pass->request->kind != PASS_RUN;
    while ((more = run_round(pass)) > 0)
        continue;
    return more;
}

/* A later round may have read the rest of an extent, or freed the space to rewrite one. */
static int retry(struct pass *pass)
{
    struct tally *tally = &pass->work.tally;
    if (pass->rounds <= 1 && (tally->skipped[SKIP_NO_SPACE] == 0 || tally->bytes_saved <= 0))
        return 0;
    tally->skipped[SKIP_NO_SPACE] = tally->skipped[SKIP_BUSY] = 0; /* they are counted anew */
    TRY(relog(pass));
    return run_rounds(pass);
}

static int owe_for_removals(struct pass *pass)
{
    const struct volume *volume = pass->work.volume;
    const uint64_t blocks = pass->work.tally.blocks_removed - pass->blocks_owed_for;
    pass->blocks_owed_for += blocks;
    return debt_add(volume->catalog, volume->site.fs.operations->frees_whole_extents
                                         ? blocks * volume_block_size(volume)
                                         : 0);
}

static int sweep(struct pass *pass)
{
    TRY(owe_for_removals(pass));
    const int is_due =
        pass->request->kind == PASS_GC ? 1 : debt_calls_for_sweep(pass->work.volume->catalog);
    TRY(is_due);
    if (is_due) {
        TRY(gauge_start(&pass->gauge, &pass->work.volume->site));
        TRY(collect_thoroughly(&pass->work));
    }
    TRY(collect_postponed(&pass->work));
    return run_rounds(pass);
}

static const struct phase {
    const char *name;
    int (*run)(struct pass *pass);
} phases[] = {
    {"look for changes", walk},
    {"measure free space", start_gauge},
    {"forget deleted files", forget},
    {"log blocks again", relog},
    {"read, merge and share", run_rounds},
    {"share what had to wait", retry},
    {"sweep the arena", sweep},
};

static int run_phases(struct pass *pass, const char **failed)
{
    pass->scan = (struct scan){0};
    pass->work.tally.files_scanned = pass->work.tally.bytes_scanned = 0;
    for (const struct phase *phase = phases; phase < phases + ARRAY_SIZE(phases); phase++) {
        const uint64_t start = monotonic_ms();
        *failed = phase->name;
        TRY(phase->run(pass));
        log_debug("%s: %s", phase->name,
                  format_duration((double)(monotonic_ms() - start) / 1e3).text);
    }
    return 0;
}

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
    int result = run_phases(pass, failed);
    for (int repairs = 0; is_damage(result) && repairs < REPAIRS_MAX; repairs++) {
        *failed = "repair the state";
        pass->is_open = false;
        TRY(recover_from(&pass->work, repairs ? ERROR_CATALOG_DAMAGED : result,
                         &pass->result->diagnosis));
        pass->is_open = true;
        result = run_phases(pass, failed);
    }
    return result;
}

static int record(struct pass *pass)
{
    const struct tally *tally = &pass->work.tally;
    struct pass_record entry = {
        .host = pass->work.volume->host,
        .started_ms = pass->started_ms,
        .duration_ms = monotonic_ms() - pass->started_monotonic_ms,
        .complete = pass->result->complete,
        .files_scanned = tally->files_scanned,
        .bytes_read = tally->bytes_read,
        .bytes_shared = tally->bytes_shared,
        .bytes_rewritten = tally->bytes_rewritten,
        .bytes_freed = pass->result->space.freed,
        .command = "run",
    };
    if (pass->request->kind == PASS_GC)
        strcpy(entry.command, "gc");
    return history_add(pass->work.volume->catalog, &entry, pass->result->space.saved);
}

static int close_state(struct pass *pass)
{
    struct volume *volume = pass->work.volume;
    handles_flush(&pass->work);
    TRY(owe_for_removals(pass));
    TRY(writelog_finish(&volume->log));
    TRY(volume_commit(volume));
    TRY(gauge_read(&pass->gauge, &pass->work, &pass->result->space));
    if (pass->request->kind != PASS_REPAIR)
        TRY(record(pass));
    TRY(summary_save(volume));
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
    if (!site->is_new || stop_check() < 0 ||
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
    }
    handles_flush(&pass->work);
    if (result < 0)
        pass_explain(&pass->work.volume->site, failed, result);
    pass->result->complete &= result == 0;
    withdraw_if_fuller(pass);
    pass->result->tally = pass->work.tally;
    return result;
}

int pass_run(struct site *site, const struct pass_request *request, struct pass_result *result)
{
    *result = (struct pass_result){0};
    struct pass pass = {
        .request = request,
        .result = result,
        .work = {.settings = request->settings,
                 .scope = request->scope,
                 .keeps_method = request->kind != PASS_RUN,
                 .may_share = request->kind == PASS_RUN,
                 .on_progress = request->on_progress,
                 .progress_context = request->progress_context},
        .started_ms = wall_ms(),
        .started_monotonic_ms = monotonic_ms(),
    };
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
