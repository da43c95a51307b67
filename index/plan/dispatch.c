#include "index/plan/dispatch.h"

#include "index/plan/disk_extent.h"
#include "lib/base/stop.h"
#include "lib/base/thread.h"

/* Other hosts must find the catalog true to the files, and a limit on reading or on the cache is
 * kept request by request. Under quotas, a commit must show all that has been priced. */
static int decide(struct dispatch *dispatch, const struct work *work)
{
    const size_t descriptors = work_spare_descriptors();
    dispatch->is_decided = true;
    if (work->volume->is_clustered || work->throttle.rate || work->page_cache.is_tight ||
        work->quota.status.mode != QUOTA_OFF || thread_cores() < 2 ||
        descriptors < 2 * (size_t)JOB_SOURCES_MAX)
        return 0;
    const int result = dedupe_worker_start(descriptors, &dispatch->worker);
    return result == -EAGAIN ? 0 : result; /* no thread is to be had */
}

static int finish(struct dispatch *dispatch, struct dedupe_job *job)
{
    const bool is_begun = job->moved + job->shared > 0;
    int result = is_begun ? 0 : stop_check();
    if (result == 0)
        result = disk_extent_finish(job);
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
        dedupe_worker_dismiss(worker);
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

int dispatch_share(struct dispatch *dispatch, struct target *target, uint64_t planned)
{
    CLEANUP(dedupe_job_free_p) struct dedupe_job *job = NULL;
    if (!dispatch->is_decided)
        TRY(decide(dispatch, target->work));

    /* The errands that are under way will free space. */
    int result = disk_extent_prepare(
        target, dispatch->worker && dedupe_worker_oldest(dispatch->worker), &job);
    if (result == -EAGAIN) {
        TRY(dispatch_drain(dispatch));
        result = disk_extent_prepare(target, false, &job);
    }
    if (!job)
        return result;
    job->planned_before = planned;
    if (!dispatch->worker)
        return finish(dispatch, job);
    TRY(dedupe_job_hold_sources(job));
    dedupe_worker_send(dispatch->worker, TAKE(job));
    return receive(dispatch, false);
}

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
