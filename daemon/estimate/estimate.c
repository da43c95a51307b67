#include "daemon/estimate/estimate.h"

#include "daemon/estimate/reflinked.h"
#include "daemon/estimate/rekey.h"
#include "daemon/pass/space_usage.h"
#include "index/common.h"
#include "index/gc/forget.h"
#include "index/gc/reclaim.h"
#include "index/gc/survey.h"
#include "index/indexer.h"
#include "index/relog.h"
#include "index/retry.h"
#include "lib/state/clean_marker.h"
#include "lib/state/disk_extents.h"
#include "lib/state/unshared.h"
#include "lib/task/file_cache.h"
#include "monitor/layout_check.h"
#include "monitor/scan.h"
#include "monitor/snapshot_diff.h"

/* Bytes in the block list and the index, for each block that the sample leaves out. */
#define STATE_PER_BLOCK 16

static int check_layouts(struct engine *engine)
{
    TRY(unshared_collect(engine->env.volume));
    TRY(layout_check_signs(&engine->monitor));
    return layout_check_audit(&engine->monitor, false);
}

static int read_changes(struct engine *engine)
{
    struct scan_progress scan = {0};
    TRY(files_move_lost(engine->env.volume->catalog, PARENT_GONE, 0));
    TRY(forget_gone(engine->indexer->gc, 0));
    TRY(relog_pending(engine->indexer, true));
    TRY(retry_probe(engine->indexer));
    TRY(scan_measure(&engine->monitor, &scan));
    while (!scan.finished) {
        file_cache_flush(&engine->files);
        TRY(scan_some(&engine->monitor, &scan,
                      space_usage_cache_room() / volume_block_size(engine->env.volume)));
        TRY(file_cache_drop_pages(&engine->files, 0));
    }
    return common_rank_if_due(engine->indexer);
}

static int count_dead_space(struct gc_ctx *gc)
{
    uint64_t excess;
    TRY(survey_run(gc));
    const int is_due = reclaim_plan(gc, true, &excess);
    return is_due > 0 ? reclaim_run(gc, excess) : is_due;
}

static int measure_state(struct engine *engine, int64_t *bytes)
{
    uint64_t size = 0;
    TRY(volume_commit(engine->env.volume));
    TRY(state_size(engine->env.volume->paths.state, &size));
    *bytes = (int64_t)size;
    return 0;
}

/* Repeats the dry run over all files, with the scope's current domains and the filesystem's current
 * sharing model. */
static int dry_run_again(struct temp_state *state, int64_t *saved)
{
    struct engine *engine = &state->engine;
    double variance;
    engine->task.stats.bytes_saved = 0;
    TRY(rekey_scope(state));
    TRY(indexer_dry_run(engine->indexer, &variance));
    *saved = engine->task.stats.bytes_saved;
    return 0;
}

/* On entry, each element of `saved` holds the result for the configured modes. It is reused if the
 * whole scope has that one mode. */
static int compare_modes(struct temp_state *state, struct scope *scope, int64_t saved[SHARE_MODES])
{
    const unsigned configured = scope_modes(scope);
    for (enum share_between mode = SHARE_ALL; mode < SHARE_MODES; mode++) {
        scope_impose(scope, mode);
        if (configured != 1U << mode)
            TRY(dry_run_again(state, &saved[mode]));
    }
    return 0;
}

static int dry_run_on_btrfs(struct temp_state *state, int64_t *saved)
{
    struct fs *fs = &state->engine.env.volume->paths.fs;
    fs_simulate(fs, SHARING_BY_DISK_EXTENT);
    const int result = dry_run_again(state, saved);
    fs_simulate(fs, SHARING_BY_BLOCK);
    return result;
}

static int add_volume(struct estimate *sum, struct temp_state *state, struct scope *scope,
                      const struct estimate_options *options)
{
    struct engine *engine = &state->engine;
    int64_t before = 0;
    int64_t growth = 0;
    double variance = 0;
    if (engine->env.volume->borrows_arenas)
        TRY(measure_state(engine, &before));
    TRY(disk_extents_settle(engine->env.volume->catalog));
    TRY(snapshot_diff_prepare(&engine->monitor));
    TRY(temp_state_walk(state));
    TRY(snapshot_diff_run(&engine->monitor, false));
    TRY(check_layouts(engine));
    TRY(survey_queue_changed_files(engine->indexer->gc));
    TRY(read_changes(engine));
    TRY(indexer_dry_run(engine->indexer, &variance));
    TRY(count_dead_space(engine->indexer->gc));
    TRY(measure_state(engine, &growth));
    growth +=
        (int64_t)((options->sample - 1) * engine->task.stats.blocks_logged * STATE_PER_BLOCK) -
        before;

    const int64_t other_freed = engine->task.stats.bytes_collected - growth;
    int64_t on_btrfs = engine->task.stats.bytes_saved;
    int64_t by_mode[SHARE_MODES];
    for (size_t i = 0; i < SHARE_MODES; i++)
        by_mode[i] = engine->task.stats.bytes_saved;
    stats_add(&sum->stats, &engine->task.stats);
    sum->freed += engine->task.stats.bytes_saved + other_freed;
    sum->state += growth;
    sum->variance += variance;

    if (fs_is_simulated(&engine->env.volume->paths.fs)) {
        sum->needs_move = true;
        TRY(dry_run_on_btrfs(state, &on_btrfs));
    } else {
        TRY(reflinked_bytes_add(state, &sum->already_reflinked));
    }
    sum->freed_on_btrfs += on_btrfs + other_freed;
    if (options->compares_modes)
        TRY(compare_modes(state, scope, by_mode));
    for (size_t i = 0; i < SHARE_MODES; i++)
        sum->freed_by_mode[i] += by_mode[i] + other_freed;
    return 0;
}

int estimate_add(struct estimate *sum, struct selected *selected, const struct temp_dir *temp_dir,
                 const struct estimate_options *options)
{
    CLEANUP(temp_state_close) struct temp_state state = {0};
    const uint64_t min_age = selected->settings->min_age_ms;
    struct fs_space space;
    TRY(fs_space(selected->paths.top, false, &space));
    const struct policy policy = {
        .may_share = true,
        .min_age_ms = min_age == MIN_AGE_UNSET ? 0 : min_age,
        .sample = options->sample,
        .samples_pairs = space.used / BLOCK_SIZE_MIN > WEAK_BLOCKS_MAX,
    };
    int result =
        temp_state_open(&state, selected, temp_dir, policy, EXECUTE_DRY_RUN, options->sample == 1);
    if (result == 0)
        result = add_volume(sum, &state, &selected->scope, options);
    return temp_state_explain(&state, result);
}
