#include "daemon/pass/phases.h"

#include "index/common.h"
#include "index/gc/block_addressed.h"
#include "index/gc/catalog_space.h"
#include "index/gc/collect.h"
#include "index/gc/reclaim.h"
#include "index/gc/survey.h"
#include "index/indexer.h"
#include "index/relog.h"
#include "index/reservations.h"
#include "index/retry.h"
#include "lib/base/clock.h"
#include "lib/base/stop.h"
#include "lib/state/handoffs.h"
#include "lib/state/other_states.h"
#include "lib/state/totals.h"
#include "lib/state/unshared.h"
#include "monitor/ancestors.h"
#include "monitor/follow.h"
#include "monitor/layout_check.h"
#include "monitor/next_round.h"
#include "monitor/snapshot_diff.h"

/* This much pending data justifies a batch, and the syncfs(2) calls that measure what it frees. */
#define ENOUGH_PENDING (256 * MIB)

static int adopt(struct pass *pass)
{
    const struct pass_env *env = &pass->engine.env;
    const int adopted = pass->mode->adopt(pass);
    TRY(adopted);
    if (adopted > 0) {
        pass->merges |= env->policy.may_share;
        pass->retries = env->policy.may_share;
    }
    return handoffs_expire(env->volume->catalog, env->volume->host.id,
                           env->settings->handoff_expiry_ms);
}

static int find_top(struct pass *pass)
{
    TRY(walk_find_top(pass->engine.env.volume));
    return ancestors_attach_origin(&pass->engine.monitor);
}

/* Returns 1 if the events stand in for a walk. The watches hold directory IDs, which are void if a
 * repair has started a new epoch. */
static int follow_watches(struct pass *pass)
{
    struct watches *watches = pass->options->watches;
    const struct events *events = pass->options->events;
    struct totals totals;
    TRY(totals_load(pass->engine.env.volume->catalog, &totals));
    const bool is_current = watches->epoch == totals.epoch;
    pass->has_followed_all =
        is_current && watches->is_walk_stopped && !events->has_overflowed && !events->was_unmounted;
    watches->is_walk_stopped = false;
    watches->epoch = totals.epoch;
    if (!is_current)
        watches_clear(watches);
    else if (!pass->has_followed)
        TRY(follow_events(&pass->engine.monitor, watches, events));
    pass->has_followed = true;
    return watches->is_complete;
}

static int find_changes(struct pass *pass)
{
    const uint64_t start = monotonic_ms();
    const struct scheduled_work *scheduled = pass->options->scheduled;
    const struct walk_partition partition = {pass->mode->lists, &pass->cluster};
    TRY(find_top(pass));
    const int needs_walk = snapshot_diff_prepare(&pass->engine.monitor);
    TRY(needs_walk);
    const int follows = scheduled ? follow_watches(pass) : 0;
    TRY(follows);
    const bool walks = !follows || scheduled->walks || needs_walk;
    const bool divides = follows && !needs_walk && scheduled->is_periodic && partition.lists;
    if (walks)
        TRY(resume_walk(pass, divides ? &partition : NULL));
    pass->engine.files.checks_directories = pass->resume.has_missed_changes;
    pass->result->has_found_changes = !pass->resume.has_missed_changes;
    pass->result->has_walked = walks;
    pass->result->find_changes_ms = monotonic_ms() - start;
    return 0;
}

/* Not in every small pass of the daemon: a file's old version waits until its new one is shared. */
static int compare_snapshots(struct pass *pass)
{
    if (!pass->result->has_walked && !pass->merges)
        return 0;
    return snapshot_diff_run(&pass->engine.monitor, pass->options->kind == PASS_GC);
}

/* The daemon audits only with a scan, which has woken the disks anyway. */
static int check_layouts(struct pass *pass)
{
    const struct scheduled_work *scheduled = pass->options->scheduled;
    TRY(unshared_collect(pass->engine.env.volume));
    if (pass->result->has_walked)
        TRY(layout_check_signs(&pass->engine.monitor));
    if (!scheduled || scheduled->sweeps || (pass->result->has_walked && scheduled->in_window))
        TRY(layout_check_audit(&pass->engine.monitor, pass->options->kind == PASS_GC));
    return 0;
}

/* Measuring costs a syncfs(2) before and after. A pass with nothing to do skips that, and so does a
 * small pass of the daemon. This phase also decides how the pass treats the page cache. */
static int measure_space(struct pass *pass)
{
    struct engine *engine = &pass->engine;
    const struct volume *volume = engine->env.volume;
    uint64_t files = 0;
    uint64_t blocks = 0;
    TRY(scan_measure(&engine->monitor, &pass->scan));
    const uint64_t data = pass->scan.bytes_allocated;
    TRY(writelog_backlog(&volume->log, &blocks));
    engine->pages.is_tracking = pass->options->scheduled || data > space_usage_cache_room();
    engine->pages.is_small = space_usage_cache_room() < EXTENT_SIZE_MAX;
    if (pass->options->scheduled) {
        const uint64_t bytes = data + blocks * volume_block_size(volume);
        return engine->env.policy.may_share && bytes >= ENOUGH_PENDING
                   ? space_usage_start(&pass->usage, &volume->paths)
                   : 0;
    }
    TRY(files_pending(volume->catalog, 0, &files));
    const int any_lost = files_has_lost(volume->catalog, true);
    TRY(any_lost);
    if (files == 0 && blocks == 0 && !any_lost && pass->options->kind == PASS_RUN)
        return 0;
    return space_usage_start(&pass->usage, &volume->paths);
}

/* Before anything is shared, since their arenas would count as users of the extents. */
static int retire_other_states(struct pass *pass)
{
    struct volume_paths *paths = &pass->engine.env.volume->paths;
    if (!pass->mode->owns_state || !pass->result->has_walked)
        return 0;
    TRY(other_states_find(paths,
                          pass->options->kind == PASS_GC ? SEARCH_SUBVOLUMES : SEARCH_MOUNTS));
    const int any = other_states_exist(paths, pass->engine.env.scope);
    if (any <= 0)
        return any;
    TRY(space_usage_start(&pass->usage, paths));
    return other_states_retire(paths, pass->engine.env.scope);
}

/* XFS copy-on-write reservations are dealt with before the scan, which can take hours. */
static int review_reservations(struct pass *pass)
{
    const struct scheduled_work *scheduled = pass->options->scheduled;
    if (!pass->result->has_walked && !scheduled->reviews)
        return 0;
    pass->engine.task.warnings.cow_reserved_bytes = 0;
    TRY(reservations_review(pass->engine.indexer, &pass->review_trigger, pass->result->has_walked));
    pass->has_reviewed = true;
    return 0;
}

/* Not in every small pass of the daemon: XFS_IOC_FREE_EOFBLOCKS also drops the speculative
 * preallocation that keeps growing files contiguous. */
static int cancel_reservations(struct pass *pass)
{
    return pass->merges || pass->result->has_walked ? reservations_cancel(pass->engine.indexer) : 0;
}

static int forget(struct pass *pass)
{
    if (pass->options->kind == PASS_GC)
        TRY(retire_block_addressed_files(pass->engine.indexer->gc));
    TRY(resume_forget(pass));
    pass->merges |= pass->engine.task.stats.blocks_removed > 0;
    return 0;
}

int phases_relog(struct pass *pass)
{
    TRY(relog_pending(pass->engine.indexer, pass->retries));
    if (pass->retries && !pass->has_retried && pass->result->has_walked)
        TRY(retry_probe(pass->engine.indexer));
    pass->has_retried |= pass->retries;
    pass->merges |= pass->engine.task.stats.handoffs_collected > 0;
    return 0;
}

/* Returns 1 if it has merged a batch. */
static int merge_if_due(struct pass *pass, uint64_t round)
{
    struct engine *engine = &pass->engine;
    const struct pass_env *env = &engine->env;
    uint64_t backlog = 0;
    TRY(writelog_backlog(&env->volume->log, &backlog));
    pass->merges |= env->policy.may_share &&
                    backlog >= MIN(round, ENOUGH_PENDING / volume_block_size(env->volume));
    if (pass->merges && pass->scan.finished && env->policy.may_share)
        TRY(common_rank_if_due(engine->indexer));
    pass->has_merged_all = pass->merges && backlog <= 2 * round;
    return pass->merges ? indexer_run_batch(engine->indexer, 2 * round) : 0;
}

/* One round: scan, merge and share, then drop the pages. Returns 1 if there may be more to do. */
static int run_round(struct pass *pass)
{
    struct engine *engine = &pass->engine;
    CLEANUP(next_round_free) struct next_round next = {0};
    const uint64_t cache_room = space_usage_cache_room();
    uint64_t round;
    uint64_t backlog = 0;
    if (engine->env.policy.may_share)
        TRY(writelog_backlog(&engine->env.volume->log, &backlog));
    TRY(space_usage_round(&pass->usage, engine, pass->has_merged_all ? backlog : 0, &round));
    file_cache_flush(&engine->files);
    if (!pass->scan.finished && backlog < round) {
        TRY(scan_some(&engine->monitor, &pass->scan, round - backlog));
        pass->rounds++;
        TRY(next_round_start(&next, &engine->monitor, &pass->scan, space_usage_cache_room() / 2));
    }
    const int merged = merge_if_due(pass, round);
    TRY(merged);
    /* Slots that this round has compared with are the likeliest sources of the next. */
    TRY(file_cache_drop_pages(&engine->files, pass->scan.finished ? 0 : cache_room));
    next_round_finish(&next, &engine->pages);
    if (merged || pass->scan.finished)
        return merged;
    return round > 0 ? 1 : -ENOSPC;
}

/* Reading and sharing alternate, so that FIDEDUPERANGE finds its data still in the page cache. */
int phases_run_rounds(struct pass *pass)
{
    int more;
    pass->scan.finished |= pass->options->kind != PASS_RUN;
    pass->has_merged_all = false;
    stop_await_progress(resume_is_starved(pass));
    while ((more = run_round(pass)) > 0)
        continue;
    stop_await_progress(false);
    return more;
}

/* Retries deferred matches. A later round may have read the rest of an extent, or freed the space
 * that is needed to rewrite one. */
static int retry(struct pass *pass)
{
    struct stats *stats = &pass->engine.task.stats;
    if (!pass->engine.env.policy.may_share ||
        (pass->rounds <= 1 && (stats->skipped[SKIP_NO_SPACE] == 0 || stats->bytes_saved <= 0)))
        return 0;
    stats->skipped[SKIP_NO_SPACE] = stats->skipped[SKIP_BUSY] = 0; /* the retry counts them again */
    pass->retries = true;
    TRY(phases_relog(pass));
    return phases_run_rounds(pass);
}

/* After the rounds: the extents that a rollback has kept are then known by the old subvolume's
 * files, and are not read again. */
static int forget_in_ancestors(struct pass *pass)
{
    struct engine *engine = &pass->engine;
    const int any = pass->result->has_walked ? ancestors_lose_missing(&engine->monitor) : 0;
    if (any <= 0)
        return any;
    TRY(space_usage_start(&pass->usage, &engine->env.volume->paths));
    TRY(forget(pass));
    return phases_run_rounds(pass);
}

static int catch_up(struct pass *pass)
{
    return pass->mode->catch_up ? pass->mode->catch_up(pass) : 0;
}

static int queue_survey(struct pass *pass)
{
    return survey_queue_changed_files(pass->engine.indexer->gc);
}

static int sweep(struct pass *pass)
{
    const struct scheduled_work *scheduled = pass->options->scheduled;
    struct engine *engine = &pass->engine;
    struct totals totals;
    if (!pass->merges)
        return 0;
    TRY(totals_load(engine->env.volume->catalog, &totals));
    if (pass->options->kind == PASS_GC)
        TRY(survey_queue_everything(engine->indexer->gc));
    else if (!totals.needs_sweep && !(scheduled && scheduled->sweeps))
        return 0;
    if (!scheduled)
        TRY(space_usage_start(&pass->usage, &engine->env.volume->paths));
    TRY(collect_sweep(engine->indexer->gc));
    return phases_run_rounds(pass);
}

/* Outside its window, the daemon rewrites only what has a low price. */
static int reclaim(struct pass *pass)
{
    struct engine *engine = &pass->engine;
    const bool enforces_limit = engine->env.policy.may_share || pass->options->kind == PASS_GC;
    uint64_t excess;
    if (!pass->merges && !(enforces_limit && pass->result->has_walked))
        return 0;
    TRY(survey_run(engine->indexer->gc));
    const int is_due = reclaim_plan(engine->indexer->gc, enforces_limit, &excess);
    if (is_due <= 0)
        return is_due;
    if (!pass->options->scheduled)
        TRY(space_usage_start(&pass->usage, &engine->env.volume->paths));
    TRY(reclaim_run(engine->indexer->gc, excess));
    return phases_run_rounds(pass);
}

/* Not in every small pass of the daemon, since it lists all the catalog's extents. */
static int compact_catalog(struct pass *pass)
{
    const struct scheduled_work *scheduled = pass->options->scheduled;
    if (!pass->usage.started && !(scheduled && scheduled->sweeps))
        return 0;
    return catalog_space_reclaim(pass->engine.indexer->gc);
}

/* statfs(2) on btrfs shows freed space only after a transaction commit, which can be 30 s away. A
 * pass that measures the space commits anyway. */
static int publish_freed_space(struct pass *pass)
{
    const struct volume_paths *paths = &pass->engine.env.volume->paths;
    const struct stats *stats = &pass->engine.task.stats;
    if (pass->usage.started ||
        (int64_t)stats->bytes_released + stats->bytes_collected + stats->bytes_saved < (int64_t)MIB)
        return 0;
    return fs_publish_free_space(&paths->fs, paths->top);
}

/* The rest of the pass has served the files that have a row, and freed the IDs of deleted ones. */
static int fail_if_catalog_was_full(struct pass *pass)
{
    if (!pass->engine.monitor.lacks_ids)
        return 0;
    TRY(volume_commit(pass->engine.env.volume));
    return ERROR_NO_FILE_ID;
}

static int import_file(struct pass *pass)
{
    return pass->options->import_file(&pass->engine, pass->options->import_context);
}

static int publish_import(struct pass *pass)
{
    return pass->mode->publish_import ? pass->mode->publish_import(pass) : 0;
}

const struct phase phases[] = {
    {"adopt the work of dead hosts", adopt, PHASE_ALWAYS},
    {"look for changes", find_changes, PHASE_WALK},
    {"compare snapshots", compare_snapshots, PHASE_PLAIN},
    {"look for moved blocks", check_layouts, PHASE_PLAIN},
    {"measure free space", measure_space, PHASE_ALWAYS},
    {"retire other states", retire_other_states, PHASE_PLAIN},
    {"set copy-on-write hints", review_reservations, PHASE_PLAIN},
    {"forget deleted files", forget, PHASE_PLAIN},
    {"queue the search for dead space", queue_survey, PHASE_PLAIN},
    {"log blocks again", phases_relog, PHASE_PLAIN},
    {"read, merge and share", phases_run_rounds, PHASE_ROUNDS},
    {"share what had to wait", retry, PHASE_PLAIN},
    {"forget replaced paths", forget_in_ancestors, PHASE_PLAIN},
    {"catch up with other hosts", catch_up, PHASE_PLAIN},
    {"sweep the arena", sweep, PHASE_PLAIN},
    {"reclaim dead space", reclaim, PHASE_PLAIN},
    {"compact the catalog", compact_catalog, PHASE_PLAIN},
    {"cancel copy-on-write reservations", cancel_reservations, PHASE_PLAIN},
    {"give back freed space", publish_freed_space, PHASE_PLAIN},
    {"take in all new files", fail_if_catalog_was_full, PHASE_PLAIN},
    {0},
};

static const struct phase import_phases[] = {
    {"adopt the work of dead hosts", adopt, PHASE_PLAIN},
    {"find the top directory", find_top, PHASE_PLAIN},
    {"log blocks again", phases_relog, PHASE_PLAIN},
    {"merge what is waiting", phases_run_rounds, PHASE_ROUNDS},
    {"take in the file", import_file, PHASE_PLAIN},
    {"merge its blocks", publish_import, PHASE_PLAIN},
    {0},
};

static const struct phase review_phases[] = {
    {"find the top directory", find_top, PHASE_PLAIN},
    {"set copy-on-write hints", review_reservations, PHASE_PLAIN},
    {0},
};

const struct phase *phases_of(const struct pass_options *options)
{
    if (options->kind == PASS_IMPORT)
        return import_phases;
    return options->scheduled && options->scheduled->only_reviews ? review_phases : phases;
}
