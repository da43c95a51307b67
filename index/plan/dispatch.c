#include "index/plan/dispatch.h"

#include "index/plan/allocation.h"
#include "lib/base/stop.h"
#include "lib/base/thread.h"

/* Other hosts must find the catalog true to the files, and a limit on reading or on the cache is
 * kept request by request. Under quotas, a commit must show all that has been priced. */
static int decide(struct dispatch *dispatch, const struct work *work)
{
    const size_t descriptors = work_spare_descriptors();
    dispatch->is_decided = true;
    if (work->volume->is_shared || work->pace.rate || work->footprint.is_tight ||
        work->quota.status.mode != QUOTA_OFF || thread_cores() < 2 ||
        descriptors < 2 * (size_t)ERRAND_SOURCES_MAX)
        return 0;
    const int result = courier_start(descriptors, &dispatch->courier);
    return result == -EAGAIN ? 0 : result; /* no thread is to be had */
}

static int finish(struct dispatch *dispatch, struct errand *errand)
{
    const bool is_begun = errand->moved + errand->shared > 0;
    int result = is_begun ? 0 : stop_check();
    if (result == 0)
        result = allocation_finish(errand);
    if (result < 0 && !dispatch->unfinished)
        dispatch->unfinished = errand->planned_before + 1;
    return result;
}

/* Finishes what has been attempted, and with `all` waits for the rest. */
static int receive(struct dispatch *dispatch, bool all)
{
    struct courier *courier = dispatch->courier;
    struct errand *errand;
    while (courier && (errand = courier_receive(courier, all || courier_is_full(courier)))) {
        const int result = finish(dispatch, errand);
        courier_dismiss(courier);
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
    const struct errand *errand = dispatch->courier ? courier_oldest(dispatch->courier) : NULL;
    while (errand && !errand_has_source(errand, file) && errand->source_count < ERRAND_SOURCES_MAX)
        errand = errand->next;
    return errand ? dispatch_drain(dispatch) : 0;
}

int dispatch_share(struct dispatch *dispatch, struct target *target, uint64_t planned)
{
    CLEANUP(errand_free_p) struct errand *errand = NULL;
    if (!dispatch->is_decided)
        TRY(decide(dispatch, target->work));

    /* The errands that are under way will free space. */
    int result =
        allocation_prepare(target, dispatch->courier && courier_oldest(dispatch->courier), &errand);
    if (result == -EAGAIN) {
        TRY(dispatch_drain(dispatch));
        result = allocation_prepare(target, false, &errand);
    }
    if (!errand)
        return result;
    errand->planned_before = planned;
    if (!dispatch->courier)
        return finish(dispatch, errand);
    TRY(errand_hold_sources(errand));
    courier_send(dispatch->courier, TAKE(errand));
    return receive(dispatch, false);
}

int dispatch_end(struct dispatch *dispatch, int result, uint64_t *planned)
{
    while (dispatch->courier && courier_oldest(dispatch->courier) &&
           (result == 0 || result == -ECANCELED)) {
        const int error = dispatch_drain(dispatch);
        result = error < 0 ? error : result;
    }
    courier_free(TAKE(dispatch->courier));
    if (dispatch->unfinished)
        *planned = dispatch->unfinished - 1;
    return result;
}
