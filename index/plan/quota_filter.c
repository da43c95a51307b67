#include "index/plan/quota_filter.h"

#include "index/plan/boundary.h"
#include "index/plan/pricing.h"
#include "index/plan/vet.h"

static int compare_runs(const void *left, const void *right)
{
    return compare_u64(&((const struct run *)left)->offset, &((const struct run *)right)->offset);
}

static int mark(struct target *target, enum mark mark, const struct run *run)
{
    return marks_add(target->marks, target->work->volume, mark, target->handle.row.id, run->offset,
                     run->length);
}

/* Whether the sources could afford the target's allocation: they would use half of it or more. */
static bool is_cheap_source(const struct target *target, const struct runs *refused)
{
    const struct extent *first = target->pieces.items;
    return target->work->quota.status.mode == QUOTA_FULL && first->flags & EXTENT_EXACT &&
           2 * target_disk_bytes(target, refused) * MAX(target->work->policy.sample, 1) >=
               first->whole.disk_size;
}

/* Returns 1 if the run's source is asked to move to the target instead. If that comes to nothing,
 * the run waits like one that was skipped. */
static int reverse(struct target *target, const struct run *run)
{
    struct handle *source;
    enum skip reason;
    if (run->flags & MATCH_FINAL)
        return 0;
    int result = target_source(target, run, &source);
    if (result > 0)
        result = handle_may_change(target->work, source, &reason);
    if (result <= 0)
        return result;
    TRY(mark(target, MARK_PREFERRED, run));
    TRY(mark(target, MARK_HELD, run));
    return 1;
}

static int skip_runs(struct target *target, const struct runs *runs)
{
    /* The part of the file that is not read yet may make a source worth its cost. */
    const bool may_wait =
        target->handle.row.flags & FILE_READING && target->work->quota.status.mode == QUOTA_FULL;
    for (const struct run *run = runs->items; run < runs->items + runs->count; run++)
        TRY(may_wait ? mark(target, MARK_DEFERRED, run) : target_skip(target, run, SKIP_QUOTA, 0));
    return 0;
}

/* Vets the runs with new sources, and adds what passes to `ready`. */
static int add_runs(struct target *target, struct runs *added)
{
    CLEANUP(runs_free) struct runs ready = {0};
    const int has_boundaries = boundary_exists(target->work);
    TRY(has_boundaries);
    runs_swap(&target->ready, &ready);
    runs_swap(&target->matched, added);
    if (has_boundaries)
        TRY(boundary_filter(target));
    TRY(vet_runs(target));
    runs_swap(&target->matched, added);
    for (size_t i = 0; i < ready.count; i++)
        TRY(runs_push(&target->ready, ready.items[i]));
    if (target->ready.count > 0)
        qsort(target->ready.items, target->ready.count, sizeof(struct run), compare_runs);
    return 0;
}

int quota_filter(struct target *target, struct local_sources **sources)
{
    CLEANUP(runs_free) struct runs refused = {0};
    CLEANUP(runs_free) struct runs local = {0};
    CLEANUP(runs_free) struct runs left = {0};
    const int mode = quota_mode(target->work);
    target->costs.count = 0;
    target->costs.has_refusals = false;
    if (mode <= QUOTA_OFF || target->map_error < 0)
        return MIN(mode, 0);
    TRY(pricing_refuse(target, &refused));
    target->costs.has_refusals = refused.count > 0;
    const bool is_cheap = is_cheap_source(target, &refused);
    for (const struct run *run = refused.items; run < refused.items + refused.count; run++) {
        const int is_reversed = is_cheap ? reverse(target, run) : 0;
        TRY(is_reversed != 0 ? is_reversed
                             : local_sources_find(sources, target, run, &local, &left));
    }
    TRY(skip_runs(target, &left));
    return local.count > 0 ? add_runs(target, &local) : 0;
}
