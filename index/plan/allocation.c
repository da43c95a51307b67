#include "index/plan/allocation.h"

#include "index/arena/arena.h"
#include "index/plan/pricing.h"
#include "lib/state/places.h"
#include "lib/state/request.h"

/* Sharing less takes no longer than the commit that would let other hosts at the catalog. */
#define YIELD_SIZE MIB

static int skip_all(struct target *target, const struct runs *runs, enum skip reason, int error)
{
    for (size_t i = 0; i < runs->count; i++)
        TRY(target_skip(target, &runs->items[i], reason, error));
    return 0;
}

static int prefetch(struct target *target)
{
    for (size_t i = 0; i < target->ready.count && transfer_wants_prefetch(target->work); i++) {
        const struct run *run = &target->ready.items[i];
        struct handle *source;
        const int opened = run->source == NO_FILE ? 0 : target_source(target, run, &source);
        TRY(opened);
        if (opened)
            transfer_prefetch(target->work, source, run->source_offset, run->length);
        transfer_prefetch(target->work, &target->handle, run->offset, run->length);
    }
    return 0;
}

/* Appends to `rest` the parts from `start` up to `end` that `taken` lacks from `*next` on. */
static int subtract(struct runs *rest, uint64_t start, uint64_t end, const struct runs *taken,
                    size_t *next)
{
    const struct run whole = {.offset = start, .length = end - start, .flags = RUN_UNSTOPPABLE};
    for (; *next < taken->count && taken->items[*next].offset < end; ++*next) {
        TRY(runs_push(rest, run_clip(&whole, start, taken->items[*next].offset)));
        start = MAX(start, run_end(&taken->items[*next]));
        if (start > end)
            return 0; /* it goes on in the next range */
    }
    return runs_push(rest, run_clip(&whole, start, end));
}

static int find_remainder(const struct target *target, struct runs *rest)
{
    size_t next = 0;
    for (size_t i = 0; i < target->pieces.count; i++) {
        const struct extent *piece = &target->pieces.items[i];
        const uint64_t end = MIN(extent_end(piece), target->handle.info.stx_size);
        if (piece->offset < end)
            TRY(subtract(rest, piece->offset, end, &target->ready, &next));
    }
    return 0;
}

/* Runs that are too few since quotas have ruled out others must be tried again with those. A match
 * that qgroups have reversed is tried again from its other side, so this side is only counted. */
static int skip_unrewarding(struct target *target)
{
    const struct run *run = target->ready.items;
    const bool was_reversed = target->work->quota.status.mode == QUOTA_FULL &&
                              target->costs.count > 0 && run->flags & MATCH_FINAL;
    if (target->costs.has_refusals)
        return skip_all(target, &target->ready, SKIP_QUOTA, 0);
    if (!was_reversed)
        return skip_all(target, &target->ready, SKIP_NOT_WORTH_REWRITING, 0);
    if (!(target->skipped & 1U << SKIP_QUOTA))
        work_skip(target->work, SKIP_QUOTA, target->handle.path, 0);
    target->skipped |= 1U << SKIP_QUOTA;
    return 0;
}

int allocation_plan_rewrite(struct target *target, bool may_wait, struct runs *rest)
{
    const struct extent *first = target->pieces.items;
    TRY(find_remainder(target, rest));
    if (first->flags & EXTENT_SHARED && rest->count > 0)
        return skip_all(target, &target->ready, SKIP_SHARED_ELSEWHERE, 0);
    if (!rewrite_pays(first->whole.disk_size, target_disk_bytes(target, rest)))
        return skip_unrewarding(target);
    if (rest->count > 0 && transfer_has_room(target->work, target_disk_bytes(target, rest)) != 1)
        return may_wait ? -EAGAIN : skip_all(target, &target->ready, SKIP_NO_SPACE, -ENOSPC);
    const int allowed = pricing_admit(target, target_disk_bytes(target, rest));
    return allowed != 0 ? allowed : skip_all(target, &target->ready, SKIP_QUOTA, 0);
}

int allocation_prepare(struct target *target, bool may_wait, struct errand **errand)
{
    CLEANUP(runs_free) struct runs rest = {0};
    *errand = NULL;
    if (target_disk_bytes(target, &target->ready) >= YIELD_SIZE)
        TRY(volume_yield(target->work->volume));
    const int contended =
        request_await_quiet(target->work, &target->handle, target->ready.items->offset);
    if (contended < 0)
        return skip_all(target, &target->ready, skip_for_error(contended), contended);
    if (target->handle.file.fs->operations->frees_whole_extents) {
        const int pays = allocation_plan_rewrite(target, may_wait, &rest);
        if (pays <= 0)
            return pays;
    }
    TRY(prefetch(target));

    CLEANUP(errand_free_p) struct errand *made = errand_new(target);
    if (!made)
        return -ENOMEM;
    made->rest = rest;
    rest = (struct runs){0};
    const int error = scratch_copy_all(target->work, &made->scratch, &target->handle, &made->rest);
    if (error < 0)
        return skip_all(target, &made->ready, skip_for_error(error), error);
    *errand = TAKE(made);
    return 0;
}

/* Takes from the front of a run what an attempt has done of it. */
static struct run take_done(struct run *run, uint64_t *done)
{
    const struct run front = run_clip(run, 0, run->offset + *done);
    *run = run_clip(run, run_end(&front), UINT64_MAX);
    *done -= front.length;
    return front;
}

static int note_shared(struct target *target, struct run *run, uint64_t *done)
{
    const struct run front = take_done(run, done);
    target->work->tally.bytes_shared += front.length;
    return runs_join(&target->done, front);
}

/* Returns 1 if the bytes differ; `*run` is then what is left of it. */
static int share_run(struct target *target, struct run *run)
{
    struct handle *source;
    if (run->length > 0 && target->refusal != SKIP_NONE)
        return target_skip(target, run, target->refusal, 0);
    const int opened = run->length > 0 ? target_source(target, run, &source) : 0;
    if (opened <= 0)
        return opened;

    uint64_t done;
    const int result =
        transfer_now(target->work, source->file.fd, target->handle.file.fd, run, &done);
    TRY(note_shared(target, run, &done));

    /* A file that has shrunk makes the range invalid. */
    if (result == ERROR_DIFFERS ||
        ((result == -EINVAL || result == -EDOM) &&
         !(handle_is_current(source) && handle_is_current(&target->handle))))
        return 1;
    return result < 0 ? target_skip(target, run, skip_for_error(result), result) : 0;
}

static int share_ready(struct errand *errand)
{
    struct target *target = errand->target;
    int recorded = 0;
    for (size_t i = 0; i < errand->ready.count; i++, recorded--) {
        struct run run = errand->ready.items[i];
        if (recorded == 0)
            TRY(recorded =
                    transfer_record_intent(target->work, &target->handle, &errand->ready.items[i],
                                           errand->ready.count - i));
        TRY(note_shared(target, &run, &errand->shared));
        int differs = share_run(target, &run);
        TRY(differs);
        target->spare.count = 0;
        if (differs)
            TRY(target_narrow(target, &run, &target->spare));
        for (size_t j = 0; j < target->spare.count; j++) {
            TRY(differs = share_run(target, &target->spare.items[j]));
            if (differs)
                TRY(target_skip(target, &target->spare.items[j], SKIP_CHANGED, 0));
        }
    }
    return 0;
}

/* Moves the ranges to their copy, after the first `done` bytes. An error is the filesystem's word.
 */
static int move_ranges(struct target *target, const struct runs *ranges,
                       const struct scratch *scratch, uint64_t done)
{
    struct work *work = target->work;
    if (done == 0)
        TRY(scratch_write_out(scratch));
    work->tally.bytes_rewritten += target_disk_bytes(target, ranges);
    work->tally.bytes_saved -= (int64_t)target_disk_bytes(target, ranges);
    int result = 0;
    for (size_t i = 0; i < ranges->count; i++) {
        struct run range = ranges->items[i];
        take_done(&range, &done);
        const int error = scratch_share(work, scratch, target->handle.file.fd, &range);
        TRY(is_fatal(error) ? error : 0);
        result = error < 0 ? error : result;
    }
    return result;
}

static int note_new_places(struct target *target, const struct runs *ranges)
{
    if (!target->handle.file.fs->exact || target->handle.family != 0 ||
        !handle_is_current(&target->handle))
        return 0;
    for (const struct run *range = ranges->items; range < ranges->items + ranges->count; range++)
        if (range->length >= PRIVATE_PLACE_MIN)
            TRY(places_renew(target->work->volume->catalog, &target->handle, range->offset,
                             run_end(range)));
    return 0;
}

/* What could not be shared after all must not keep the allocation beside its copy. */
static int move_failures(struct errand *errand)
{
    struct target *target = errand->target;
    CLEANUP(runs_free) struct runs failed = {0};
    CLEANUP(scratch_close) struct scratch scratch = SCRATCH_INIT;
    size_t next = 0;
    for (size_t i = 0; i < errand->ready.count; i++) {
        const struct run *run = &errand->ready.items[i];
        TRY(subtract(&failed, run->offset, run_end(run), &target->done, &next));
    }
    if (failed.count == 0 || errand->rest.count == 0)
        return failed.count == 0 ? 0 : -EAGAIN;
    if (transfer_has_room(target->work, target_disk_bytes(target, &failed)) != 1)
        return -ENOSPC;
    TRY(scratch_reserve(target->work, &scratch, &target->handle,
                        target_disk_bytes(target, &failed)));
    TRY(scratch_copy_all(target->work, &scratch, &target->handle, &failed));
    return move_ranges(target, &failed, &scratch, 0);
}

/* The remainder moves first. It may be the source of one of the runs, and if the pass dies here,
 * the next finds runs that fill all that is left of the allocation. */
static int share_whole(struct errand *errand)
{
    struct target *target = errand->target;
    struct tally *tally = &target->work->tally;
    const struct extent *first = &errand->first;
    const bool shared = first->flags & EXTENT_SHARED;
    const bool has_rest = errand->rest.count > 0;

    int error = has_rest ? move_ranges(target, &errand->rest, &errand->scratch, errand->moved) : 0;
    /* If writes kept coming between, most of the remainder has moved all the same. */
    if (error < 0 && error != ERROR_DIFFERS)
        return skip_all(target, &errand->ready, skip_for_error(error), error);
    if (has_rest)
        TRY(note_new_places(target, &errand->rest));
    TRY(share_ready(errand));
    if (error == 0)
        error = move_failures(errand);

    if (error == 0 && !shared)
        tally->bytes_saved += (int64_t)first->whole.disk_size;
    if (error < 0 || shared || !(first->flags & EXTENT_EXACT))
        tally->bytes_in_doubt += first->whole.size;
    return is_fatal(error) ? error : 0;
}

static int share_blocks(struct errand *errand)
{
    struct target *target = errand->target;
    TRY(share_ready(errand));
    if (!(errand->first.flags & EXTENT_SHARED))
        target->work->tally.bytes_saved += (int64_t)target_disk_bytes(target, &target->done);
    else
        target->work->tally.bytes_in_doubt += target_disk_bytes(target, &target->done);
    return 0;
}

/* Copies of one file follow each other, and the first has entered the blocks of them all. */
static bool wants_slots(const struct target *target, const struct run *run)
{
    const struct run *last = target->last_entered;
    return run->source >= FIRST_FILE && !(run->flags & MATCH_DIRECT) &&
           (run->source != last->source || run->source_offset != last->source_offset ||
            run->length != last->length);
}

static int enter_arena(struct target *target)
{
    const struct run *end = target->done.items + target->done.count;
    for (const struct run *run = target->done.items; run < end; run++) {
        const uint64_t start = run->offset;
        uint32_t flags = run->flags;
        if (!wants_slots(target, run))
            continue;
        while (run + 1 < end && wants_slots(target, run + 1) && run[1].offset == run_end(run))
            flags &= (++run)->flags;
        const int entered =
            arena_enter(target->work, &target->handle, &target->list, start, run_end(run),
                        flags & MATCH_EXTENDED ? CHANGE_KNOWN : CHANGE_ADD);
        if (entered != 0) /* the blocks are shared, and serve as sources without a slot */
            return entered < 0 ? entered : target_skip(target, run, SKIP_UNREADABLE, -entered);
        *target->last_entered = *run;
    }
    return 0;
}

int allocation_finish(struct errand *errand)
{
    struct target *target = errand->target;
    const bool whole = target->handle.file.fs->operations->frees_whole_extents;
    target->done.count = 0;
    transfers_count(target->work, &errand->transfers);
    const int result = whole ? share_whole(errand) : share_blocks(errand);
    const int cleared = intent_clear(&target->work->intent);
    TRY(result < 0 ? result : cleared);
    return enter_arena(target);
}
