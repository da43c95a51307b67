#include "daemon/estimate/estimate.h"

#include "daemon/estimate/census.h"
#include "daemon/estimate/rekey.h"
#include "daemon/pass/gauge.h"
#include "index/common.h"
#include "index/gc/forget.h"
#include "index/indexer.h"
#include "index/plan/rehearsal.h"
#include "index/relog.h"
#include "lib/state/footprint.h"
#include "lib/state/handle.h"
#include "lib/state/seal.h"
#include "monitor/queue.h"
#include "monitor/scan.h"

/* In its block list and in the index, for a block that the sample leaves out. */
#define STATE_PER_BLOCK 16

static int read_changes(struct work *work)
{
    struct scan scan = {0};
    uint64_t allocated;
    TRY(forget_lost(work));
    TRY(relog_pending(work));
    TRY(queue_bytes(work, &scan.bytes_total, &allocated));
    while (!scan.finished) {
        handles_flush(work);
        TRY(scan_some(work, &scan, gauge_cache_room() / volume_block_size(work->volume)));
        TRY(footprint_drop(work));
    }
    return common_rank_if_due(work);
}

static int measure_state(struct work *work, int64_t *bytes)
{
    uint64_t size = 0;
    TRY(volume_commit(work->volume));
    TRY(state_size(work->volume->site.state, &size));
    *bytes = (int64_t)size;
    return 0;
}

/* Rehearses all files again, under the rules that `work` has now. */
static int rehearse_again(struct sandbox *sandbox, int64_t *saved)
{
    struct work *work = &sandbox->work;
    work->tally.bytes_saved = 0;
    TRY(rekey_scope(sandbox));
    TRY(indexer_rehearse(work));
    *saved = work->tally.bytes_saved;
    return 0;
}

/* `saved` holds the figure of the modes that were asked for, in each place. */
static int compare_modes(struct sandbox *sandbox, struct scope *scope, int64_t saved[SHARE_MODES])
{
    const unsigned asked = scope_modes(scope);
    for (enum share_between mode = SHARE_ALL; mode < SHARE_MODES; mode++) {
        scope_impose(scope, mode);
        if (asked != 1U << mode)
            TRY(rehearse_again(sandbox, &saved[mode]));
    }
    return 0;
}

static int rehearse_on_btrfs(struct sandbox *sandbox, int64_t *saved)
{
    struct fs *fs = &sandbox->work.volume->site.fs;
    fs->operations = &as_btrfs_operations;
    const int result = rehearse_again(sandbox, saved);
    fs->operations = &as_xfs_operations;
    return result;
}

static int add_volume(struct estimate *sum, struct sandbox *sandbox, struct scope *scope,
                      const struct estimate_request *request)
{
    struct work *work = &sandbox->work;
    int64_t before = 0;
    int64_t state = 0;
    if (work->volume->borrows_arenas)
        TRY(measure_state(work, &before));
    TRY(sandbox_walk(sandbox));
    TRY(read_changes(work));
    TRY(indexer_rehearse(work));
    TRY(measure_state(work, &state));
    state +=
        (int64_t)((request->sample - 1) * work->tally.blocks_logged * STATE_PER_BLOCK) - before;

    const int64_t besides = work->tally.bytes_collected - state;
    int64_t on_btrfs = work->tally.bytes_saved;
    int64_t by_mode[SHARE_MODES];
    for (size_t i = 0; i < SHARE_MODES; i++)
        by_mode[i] = work->tally.bytes_saved;
    tally_add(&sum->tally, &work->tally);
    sum->freed += work->tally.bytes_saved + besides;
    sum->state += state;
    sum->variance += work->rehearsal->variance;

    if (fs_is_foreign(&work->volume->site.fs)) {
        sum->needs_move = true;
        TRY(rehearse_on_btrfs(sandbox, &on_btrfs));
    } else {
        TRY(census_add_shared(sandbox, &sum->already_shared));
    }
    sum->freed_on_btrfs += on_btrfs + besides;
    if (request->compares_modes)
        TRY(compare_modes(sandbox, scope, by_mode));
    for (size_t i = 0; i < SHARE_MODES; i++)
        sum->freed_by_mode[i] += by_mode[i] + besides;
    return 0;
}

int estimate_add(struct estimate *sum, struct selected *selected, const struct temporary *temporary,
                 const struct estimate_request *request)
{
    CLEANUP(sandbox_close) struct sandbox sandbox = {0};
    CLEANUP(rehearsal_free) struct rehearsal rehearsal = {0};
    const uint64_t min_age = selected->settings->min_age_ms;
    const struct policy policy = {
        .may_share = true,
        .retries = true,
        .min_age_ms = min_age == MIN_AGE_UNSET ? 0 : min_age,
        .sample = request->sample,
    };
    int result = sandbox_open(&sandbox, selected, temporary, policy, request->sample == 1);
    sandbox.work.rehearsal = &rehearsal;
    if (result == 0)
        result = add_volume(sum, &sandbox, &selected->scope, request);
    return sandbox_explain(&sandbox, result);
}
