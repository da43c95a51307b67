#include "index/plan/dispatch.h"

#include "index/dedupe/quota.h"
#include "index/plan/collision_peers.h"
#include "index/plan/ctx.h"
#include "index/plan/share.h"
#include "lib/base/stop.h"
#include "lib/base/thread.h"
#include "lib/fs/btrfs_quota.h"
#include "lib/task/prefetcher.h"

/* Free space for data and metadata is checked after so many dedupe calls. */
#define ROOM_CHECK_CALLS 512

/* No worker is started on a clustered volume, where the catalog must agree with the files whenever
 * another host gets it. max-read-rate and a tight page cache are enforced call by call. Under
 * quotas, a transaction commit must include every change that has been admitted. */
static int start_worker_if_useful(struct dispatch *dispatch, const struct plan_ctx *ctx)
{
    /* The plan has a prefetcher, and so has the next round. */
    const size_t descriptors = env_spare_descriptors() - 2 * prefetcher_descriptors();
    dispatch->is_decided = true;
    if (ctx->volume->mode->yields_catalog || ctx->task->throttle.rate || ctx->pages->is_small ||
        quota_last_mode(ctx->quota) != QUOTA_OFF || thread_cores() < 2 ||
        descriptors < 2 * (size_t)JOB_SOURCES_MAX)
        return 0;
    const int result = dedupe_worker_start(descriptors, &dispatch->worker);
    return result == -EAGAIN ? 0 : result; /* pthread_create(3) lacks resources */
}

static int finish(struct dispatch *dispatch, struct dedupe_job *job)
{
    const bool is_begun = job->moved + job->shared > 0;
    int result = is_begun ? 0 : stop_check();
    if (result == 0)
        result = share_finish(job);
    if (result < 0 && !dispatch->unfinished)
        dispatch->unfinished = job->planned_before + 1;
    return result;
}

/* Finishes what has been attempted, and with `all` waits for the rest. */
static int receive(struct dispatch *dispatch, bool all)
{
    struct dedupe_worker *worker = dispatch->worker;
    struct dedupe_job *job;
    while (worker && (job = dedupe_worker_receive(worker, all || dedupe_worker_is_full(worker)))) {
        const int result = finish(dispatch, job);
        dedupe_worker_pop(worker);
        TRY(result);
    }
    return 0;
}

int dispatch_drain(struct dispatch *dispatch)
{
    return receive(dispatch, true);
}

int dispatch_drain_for(struct dispatch *dispatch, uint64_t file)
{
    const struct dedupe_job *job = dispatch->worker ? dedupe_worker_oldest(dispatch->worker) : NULL;
    while (job && !dedupe_job_has_source(job, file) && job->source_count < JOB_SOURCES_MAX)
        job = job->next;
    return job ? dispatch_drain(dispatch) : 0;
}

static int check_room(struct dispatch *dispatch, struct plan_ctx *ctx)
{
    if (ctx->task->stats.dedupe_calls < dispatch->next_room_check)
        return 0;
    dispatch->next_room_check = ctx->task->stats.dedupe_calls + ROOM_CHECK_CALLS;
    const int room = transfer_has_room(ctx->dedupe, 0);
    return room == 0 ? -ENOSPC : MIN(room, 0);
}

static int submit(struct dispatch *dispatch, struct target *target, uint64_t planned)
{
    CLEANUP(dedupe_job_free_p) struct dedupe_job *job = NULL;
    if (!dispatch->is_decided)
        TRY(start_worker_if_useful(dispatch, target->ctx));

    /* A job that lacks free space waits for the queued ones, which will free some. */
    int result =
        share_prepare(target, dispatch->worker && dedupe_worker_oldest(dispatch->worker), &job);
    if (result == -EAGAIN) {
        TRY(dispatch_drain(dispatch));
        result = share_prepare(target, false, &job);
    }
    if (!job)
        return result;
    job->planned_before = planned;
    dispatch->bytes += target_disk_bytes(target, &job->ready);
    references_end_job(&target->ctx->references, true);
    if (!dispatch->worker)
        return finish(dispatch, job);
    TRY(dedupe_job_hold_sources(job));
    dedupe_worker_send(dispatch->worker, TAKE(job));
    return receive(dispatch, false);
}

static int dispatch_job(struct dispatch *dispatch, struct target *target, uint64_t planned)
{
    const bool is_reflinked = target->pieces.items->flags & EXTENT_REFLINKED;
    TRY(check_room(dispatch, target->ctx));
    TRY(submit(dispatch, target, planned));
    /* The extent's other users are planned from FIEMAP, which must show this job as done. */
    return is_reflinked ? dispatch_drain(dispatch) : 0;
}

static int apply_marks(struct plan_ctx *ctx, struct sorter *marks)
{
    TRY(marks_apply(ctx, marks));
    return collision_peers_separate(ctx, marks);
}

const struct plan_executor plan_real = {dispatch_job, apply_marks};

int dispatch_end(struct dispatch *dispatch, int result, uint64_t *planned)
{
    while (dispatch->worker && dedupe_worker_oldest(dispatch->worker) &&
           (result == 0 || result == -ECANCELED)) {
        const int error = dispatch_drain(dispatch);
        result = error < 0 ? error : result;
    }
    dedupe_worker_free(TAKE(dispatch->worker));
    if (dispatch->unfinished)
        *planned = dispatch->unfinished - 1;
    return result;
}
