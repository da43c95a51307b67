#include "index/indexer.h"

#include "index/batch_run.h"
#include "index/gc/collect.h"
#include "index/merge/batch.h"
#include "index/merge/expand.h"
#include "index/merge/merge.h"
#include "index/merge/neighbours.h"
#include "index/plan/dry_run.h"
#include "index/plan/plan.h"
#include "index/reservations.h"
#include "index/retry.h"
#include "lib/base/stop.h"
#include "lib/state/deferred.h"
#include "lib/task/file_cache.h"

#define MARKS_SIXTEENTHS 2

/* A stop waits for the end of a shard, so that the findings are those of whole shards. */
static int step_shards(void *context, uint64_t done, uint64_t total)
{
    if (done > 0)
        stop_note_progress();
    return stop_is_due() ? -ECANCELED : task_step(context, done, total);
}

static int load_logs(struct indexer *indexer, uint64_t entries_max, const struct join_rules *rules,
                     struct sorter *batch, struct sorter *matches, struct batch_span *span)
{
    struct volume *volume = indexer->volume;
    struct batch_source ours = {volume->catalog, volume->logs, volume->host.id,
                                volume_has_had_hosts(volume), NULL};
    CLEANUP(index_close) struct index index = {0};
    const struct extension extension = {volume->catalog, volume->logs, &index, rules, matches};
    uint64_t backlog = 0;
    TRY(writelog_backlog(&volume->log, &backlog));
    TRY(editor_flush(&volume->slots)); /* extension and `checks_lists` read the stored lists */
    /* Extension reads all logs, which a long backlog would make it do for each batch. */
    if (!ours.checks_lists && backlog > 0 && backlog / 2 <= entries_max) {
        TRY(index_open(&index, volume->index));
        index.bytes_read = &indexer->task->stats.index_bytes_read;
        ours.extension = &extension;
    }
    TRY(batch_load(batch, &ours, entries_max, span));
    indexer->task->stats.blocks_extended += span->extended;
    return 0;
}

/* Like extension, it makes a plan that merging the logs again would not give. */
static int check_neighbours(struct indexer *indexer, struct batch_run *run)
{
    AUTO_SORTER struct sorter *found = TAKE(run->matches);
    run->matches = batch_sorter_new(indexer, MATCHES_SIXTEENTHS);
    if (!run->matches)
        return -ENOMEM;
    return neighbours_check(indexer->volume->catalog, found, run->matches, &run->span.extended);
}

static int merge_logs(struct indexer *indexer, uint64_t entries_max,
                      const struct findings *findings, struct batch_run *run)
{
    struct volume *volume = indexer->volume;
    AUTO_SORTER struct sorter *only = TAKE(run->shards_left);
    run->shards_left = batch_sorter_new(indexer, 0);
    if (!run->shards_left)
        return -ENOMEM;
    struct join_rules rules = {
        .references_max = fs_references_max(&volume->paths.fs),
        .block_size = volume_block_size(volume),
        .rematches_after_release = volume_has_had_hosts(volume),
        .weak_bit = indexer->env->policy.sample > 1 ? 0 : hash_weak_bit(&volume->identity.method),
    };
    if (run->stage == BATCH_LOADING)
        TRY(load_logs(indexer, entries_max, &rules, run->changes, run->matches, &run->span));
    run->stage = BATCH_LOADING; /* where it must start again, unless it stops between shards */
    if (!run->span.last_log)
        return 0;
    const int is_large =
        rules.weak_bit ? index_is_large(volume->index, sorter_count(run->changes)) : 0;
    TRY(is_large);
    rules.is_large = is_large;
    const int has_later_changes = batch_note_merge(volume->catalog, volume->host.id,
                                                   !volume_has_had_hosts(volume), &run->span);
    TRY(has_later_changes);
    rules.rematches_all = has_later_changes;
    /* The index must never hold what the catalog could still roll back. */
    TRY(volume_commit(volume));
    const struct merge merge = {
        .directory = volume->index,
        .locks = volume->mode->has_remote_index ? volume->locks : -1,
        .host = volume->host.id,
        .shard_entries_max = SHARD_ENTRIES_MAX,
        .bytes_read = &indexer->task->stats.index_bytes_read,
        .rules = &rules,
        .findings = findings,
        .on_shard = step_shards,
        .context = indexer->task,
        .only = sorter_count(only) > 0 ? only : NULL,
        .left = run->shards_left,
    };
    task_begin(indexer->task, "Merging shards", false);
    stop_hold(true);
    const int result = merge_batch(&merge, run->changes);
    if (result == -ECANCELED && stop_check() == 0 && sorter_count(run->shards_left) > 0)
        run->stage = BATCH_MERGING;
    TRY(result);
    sorter_free(TAKE(run->changes));
    return rules.is_large ? check_neighbours(indexer, run) : 0;
}

static int share_batch(struct indexer *indexer, struct sorter *matches, struct batch_span *span)
{
    const struct stats *stats = &indexer->task->stats;
    AUTO_SORTER struct sorter *marks = batch_sorter_new(indexer, MARKS_SIXTEENTHS);
    if (!marks)
        return -ENOMEM;
    const uint64_t calls = stats->dedupe_calls;
    uint64_t backlog = 0;
    TRY(writelog_backlog(&indexer->volume->log, &backlog));
    int result =
        share_matches(indexer->plan, matches, marks, backlog > span->entries, &span->finished);
    /* The catalog must not record a dedupe call that a crash could undo: it is never retried. */
    if ((result == 0 || result == -ECANCELED) && stats->dedupe_calls > calls)
        TRY(fs_commit(&indexer->volume->paths.fs, volume_home(indexer->volume)));
    if (result == 0 || result == -ECANCELED)
        result = plan_apply_marks(indexer->plan, marks);
    if (result == 0 && stats->dedupe_calls > calls)
        result = reservations_hint_shared(indexer, marks);
    if (result == -ECANCELED)
        TRY(batch_pause(indexer->volume->catalog, span));
    return result;
}

/* Returns 1 if it has logged more blocks, and the batch must be merged again with those. */
static int find_matches(struct indexer *indexer, uint64_t entries_max, struct batch_run *run)
{
    struct volume *volume = indexer->volume;
    const int has_deferred = deferred_has_any(volume->catalog);
    TRY(has_deferred);
    const struct findings findings = {run->matches, run->garbage,
                                      has_deferred ? run->lost_ref_blocks : NULL};
    TRY(merge_logs(indexer, entries_max, &findings, run));
    if (!run->span.last_log)
        return 0;
    const int has_expanded = expand_destinations(indexer->task, run->matches);
    if (has_expanded != 0)
        return has_expanded;
    file_cache_flush(indexer->files);
    if (has_deferred)
        TRY(retry_without_source(indexer, run->lost_ref_blocks));
    run->stage = BATCH_COLLECTING;
    return 0;
}

static int release_garbage(struct indexer *indexer, struct batch_run *run)
{
    sorter_free(TAKE(run->lost_ref_blocks));
    stop_note_progress();
    if (!indexer->env->policy.leaves_arena)
        TRY(collect_garbage(indexer->gc, run->garbage));
    sorter_free(TAKE(run->garbage));
    run->stage = BATCH_SHARING;
    return 0;
}

/* Returns as find_matches(). */
static int run_stages(struct indexer *indexer, uint64_t entries_max, struct batch_run *run)
{
    const int must_repeat =
        run->stage < BATCH_COLLECTING ? find_matches(indexer, entries_max, run) : 0;
    stop_hold(false);
    if (must_repeat != 0 || !run->span.last_log)
        return must_repeat;
    file_cache_flush(indexer->files);
    if (run->stage == BATCH_COLLECTING)
        TRY(release_garbage(indexer, run));
    return share_batch(indexer, run->matches, &run->span);
}

/* Returns as find_matches(). */
static int try_logs(struct indexer *indexer, uint64_t entries_max, struct batch_span *span)
{
    struct volume *volume = indexer->volume;
    CLEANUP(batch_run_free) struct batch_run run;
    TRY(batch_run_init(&run, indexer));
    TRY(writelog_finish(&volume->log));
    int result = batch_run_resume(&run, volume);
    if (result == 0)
        result = run_stages(indexer, entries_max, &run);
    stop_await_progress(false);
    *span = run.span;
    if (result == -ECANCELED)
        TRY(batch_run_suspend(&run, volume));
    if (result > 0 && run.is_resumed)
        TRY(batch_run_forget(volume));
    return result;
}

static int act_on_logs(struct indexer *indexer, uint64_t entries_max, struct batch_span *span)
{
    int result;
    while ((result = try_logs(indexer, entries_max, span)) > 0)
        continue;
    return result;
}

static int complete_batch(struct volume *volume, const struct batch_span *span)
{
    TRY(batch_complete(volume->catalog, volume->host.id, span));
    TRY(volume_commit(volume));
    TRY(catalog_hold(volume->catalog)); /* so that no host has a log that is not listed yet */
    return writelog_sweep(volume->catalog, volume->logs);
}

int indexer_run_batch(struct indexer *indexer, uint64_t entries_max)
{
    struct batch_span span = {0};
    TRY(act_on_logs(indexer, entries_max, &span));
    if (span.last_log)
        TRY(complete_batch(indexer->volume, &span));
    return span.last_log != 0;
}

/* In a pass, a second batch shares the matches that the plan has reversed, on extents that the
 * first has changed. A dry run changes no extent, so it makes the whole plan again instead. */
int indexer_dry_run(struct indexer *indexer, double *variance)
{
    struct stats *stats = &indexer->task->stats;
    const struct stats before = *stats;
    struct batch_span span = {0};

    /* A paused batch would be resumed without the newer logs, and a dry run needs all in one. */
    TRY(logs_forget_pauses(indexer->volume->catalog));
    TRY(batch_run_forget(indexer->volume));
    TRY(dry_run_begin(indexer->plan));
    TRY(act_on_logs(indexer, UINT64_MAX, &span));
    if (dry_run_has_preferences(indexer->plan)) {
        const int64_t collected = stats->bytes_collected;
        *stats = before;
        TRY(dry_run_begin(indexer->plan));
        TRY(act_on_logs(indexer, UINT64_MAX, &span));
        stats->bytes_collected = collected;
    }
    TRY(dry_run_end(indexer->plan, variance));
    return complete_batch(indexer->volume, &span);
}
