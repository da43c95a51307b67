#include "index/plan/disk_extent.h"

#include "index/arena/arena.h"
#include "index/dedupe/call.h"
#include "index/plan/pricing.h"
#include "lib/state/extent_cache.h"

/* Sharing less takes no longer than the commit that would let other hosts at the catalog. */
#define YIELD_SIZE MIB

static int skip_all(struct target *target, const struct range_list *ranges, enum skip reason,
                    int error)
{
    for (size_t i = 0; i < ranges->count; i++)
        TRY(target_skip(target, &ranges->items[i], reason, error));
    return 0;
}

static int prefetch(struct target *target)
{
    for (size_t i = 0; i < target->ready.count && transfer_wants_prefetch(target->work); i++) {
        const struct dedupe_range *range = &target->ready.items[i];
        struct handle *source;
        const int opened = range->source == NO_FILE ? 0 : target_source(target, range, &source);
        TRY(opened);
        if (opened)
            transfer_prefetch(target->work, source, range->source_offset, range->length);
        transfer_prefetch(target->work, &target->handle, range->offset, range->length);
    }
    return 0;
}

/* Appends to `rest` the parts from `start` up to `end` that `taken` lacks from `*next` on. */
static int subtract(struct range_list *rest, uint64_t start, uint64_t end,
                    const struct range_list *taken, size_t *next)
{
    const struct dedupe_range whole = {
        .offset = start, .length = end - start, .flags = RANGE_UNSTOPPABLE};
    for (; *next < taken->count && taken->items[*next].offset < end; ++*next) {
        TRY(ranges_push(rest, range_clip(&whole, start, taken->items[*next].offset)));
        start = MAX(start, range_end(&taken->items[*next]));
        if (start > end)
            return 0; /* it goes on in the next range */
    }
    return ranges_push(rest, range_clip(&whole, start, end));
}

static int find_remainder(const struct target *target, struct range_list *rest)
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
    const struct dedupe_range *range = target->ready.items;
    const bool was_reversed = target->work->quota.status.mode == QUOTA_FULL &&
                              target->costs.count > 0 && range->flags & MATCH_FINAL;
    if (target->costs.has_refusals)
        return skip_all(target, &target->ready, SKIP_QUOTA, 0);
    if (!was_reversed)
        return skip_all(target, &target->ready, SKIP_NOT_WORTH_REWRITING, 0);
    if (!(target->skipped & 1U << SKIP_QUOTA))
        work_skip(target->work, SKIP_QUOTA, target->handle.path, 0);
    target->skipped |= 1U << SKIP_QUOTA;
    return 0;
}

int disk_extent_plan_rewrite(struct target *target, bool may_wait, struct range_list *rest)
{
    const struct extent *first = target->pieces.items;
    TRY(find_remainder(target, rest));
    if (first->flags & EXTENT_REFLINKED && rest->count > 0)
        return skip_all(target, &target->ready, SKIP_REFLINKED_ELSEWHERE, 0);
    if (!rewrite_pays(first->disk_extent.disk_size, target_disk_bytes(target, rest)))
        return skip_unrewarding(target);
    if (rest->count > 0 && transfer_has_room(target->work, target_disk_bytes(target, rest)) != 1)
        return may_wait ? -EAGAIN : skip_all(target, &target->ready, SKIP_NO_SPACE, -ENOSPC);
    const int allowed = pricing_admit(target, target_disk_bytes(target, rest));
    return allowed != 0 ? allowed : skip_all(target, &target->ready, SKIP_QUOTA, 0);
}

int disk_extent_prepare(struct target *target, bool may_wait, struct dedupe_job **job)
{
    CLEANUP(ranges_free) struct range_list rest = {0};
    *job = NULL;
    if (target_disk_bytes(target, &target->ready) >= YIELD_SIZE)
        TRY(volume_yield(target->work->volume));
    const int contended =
        request_await_quiet(target->work, &target->handle, target->ready.items->offset);
    if (contended < 0)
        return skip_all(target, &target->ready, skip_for_error(contended), contended);
    if ((fs_sharing_model(target->handle.file.fs) == SHARING_BY_DISK_EXTENT)) {
        const int pays = disk_extent_plan_rewrite(target, may_wait, &rest);
        if (pays <= 0)
            return pays;
    }
    TRY(prefetch(target));

    CLEANUP(dedupe_job_free_p) struct dedupe_job *made = dedupe_job_new(target);
    if (!made)
        return -ENOMEM;
    made->rest = rest;
    rest = (struct range_list){0};
    const int error = scratch_copy_all(target->work, &made->scratch, &target->handle, &made->rest);
    if (error < 0)
        return skip_all(target, &made->ready, skip_for_error(error), error);
    *job = TAKE(made);
    return 0;
}

/* Takes from the front of a run what an attempt has done of it. */
static struct dedupe_range take_done(struct dedupe_range *range, uint64_t *done)
{
    const struct dedupe_range front = range_clip(range, 0, range->offset + *done);
    *range = range_clip(range, range_end(&front), UINT64_MAX);
    *done -= front.length;
    return front;
}

static int note_shared(struct target *target, struct dedupe_range *range, uint64_t *done)
{
    const struct dedupe_range front = take_done(range, done);
    target->work->stats.bytes_shared += front.length;
    return ranges_join(&target->done, front);
}

/* Returns 1 if the bytes differ; `*run` is then what is left of it. */
static int share_range(struct target *target, struct dedupe_range *range)
{
    struct handle *source;
    if (range->length > 0 && target->refusal != SKIP_NONE)
        return target_skip(target, range, target->refusal, 0);
    const int opened = range->length > 0 ? target_source(target, range, &source) : 0;
    if (opened <= 0)
        return opened;

    uint64_t done;
    const int result =
        transfer_now(target->work, source->file.fd, target->handle.file.fd, range, &done);
    TRY(note_shared(target, range, &done));

    /* A file that has shrunk makes the range invalid. */
    if (result == ERROR_DIFFERS ||
        ((result == -EINVAL || result == -EDOM) &&
         !(handle_is_current(source) && handle_is_current(&target->handle))))
        return 1;
    return result < 0 ? target_skip(target, range, skip_for_error(result), result) : 0;
}

static int share_ready(struct dedupe_job *job)
{
    struct target *target = job->target;
    int recorded = 0;
    for (size_t i = 0; i < job->ready.count; i++, recorded--) {
        struct dedupe_range range = job->ready.items[i];
        if (recorded == 0)
            TRY(recorded = transfer_record_intent(target->work, &target->handle,
                                                  &job->ready.items[i], job->ready.count - i));
        TRY(note_shared(target, &range, &job->shared));
        int differs = share_range(target, &range);
        TRY(differs);
        target->spare.count = 0;
        if (differs)
            TRY(target_narrow(target, &range, &target->spare));
        for (size_t j = 0; j < target->spare.count; j++) {
            TRY(differs = share_range(target, &target->spare.items[j]));
            if (differs)
                TRY(target_skip(target, &target->spare.items[j], SKIP_CHANGED, 0));
        }
    }
    return 0;
}

/* Moves the ranges to their copy, after the first `done` bytes. An error is the filesystem's word.
 */
static int move_ranges(struct target *target, const struct range_list *ranges,
                       const struct scratch *scratch, uint64_t done)
{
    struct work *work = target->work;
    if (done == 0)
        TRY(scratch_write_out(scratch));
    work->stats.bytes_rewritten += target_disk_bytes(target, ranges);
    work->stats.bytes_saved -= (int64_t)target_disk_bytes(target, ranges);
    int result = 0;
    for (size_t i = 0; i < ranges->count; i++) {
        struct dedupe_range range = ranges->items[i];
        take_done(&range, &done);
        const int error = scratch_share(work, scratch, target->handle.file.fd, &range);
        TRY(is_fatal(error) ? error : 0);
        result = error < 0 ? error : result;
    }
    return result;
}

static int cache_new_extents(struct target *target, const struct range_list *ranges)
{
    if (!target->handle.file.fs->exact || target->handle.nocow_class != 0 ||
        !handle_is_current(&target->handle))
        return 0;
    for (const struct dedupe_range *range = ranges->items; range < ranges->items + ranges->count;
         range++)
        if (range->length >= PRIVATE_EXTENT_CACHED_MIN)
            TRY(extent_cache_renew(target->work->volume->catalog, &target->handle, range->offset,
                                   range_end(range)));
    return 0;
}

/* What could not be shared after all must not keep the allocation beside its copy. */
static int move_failures(struct dedupe_job *job)
{
    struct target *target = job->target;
    CLEANUP(ranges_free) struct range_list failed = {0};
    CLEANUP(scratch_close) struct scratch scratch = SCRATCH_INIT;
    size_t next = 0;
    for (size_t i = 0; i < job->ready.count; i++) {
        const struct dedupe_range *range = &job->ready.items[i];
        TRY(subtract(&failed, range->offset, range_end(range), &target->done, &next));
    }
    if (failed.count == 0 || job->rest.count == 0)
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
static int share_whole(struct dedupe_job *job)
{
    struct target *target = job->target;
    struct stats *stats = &target->work->stats;
    const struct extent *first = &job->first;
    const bool shared = first->flags & EXTENT_REFLINKED;
    const bool has_rest = job->rest.count > 0;

    int error = has_rest ? move_ranges(target, &job->rest, &job->scratch, job->moved) : 0;
    /* If writes kept coming between, most of the remainder has moved all the same. */
    if (error < 0 && error != ERROR_DIFFERS)
        return skip_all(target, &job->ready, skip_for_error(error), error);
    if (has_rest)
        TRY(cache_new_extents(target, &job->rest));
    TRY(share_ready(job));
    if (error == 0)
        error = move_failures(job);

    if (error == 0 && !shared)
        stats->bytes_saved += (int64_t)first->disk_extent.disk_size;
    if (error < 0 || shared || !(first->flags & EXTENT_EXACT))
        stats->bytes_in_doubt += first->disk_extent.size;
    return is_fatal(error) ? error : 0;
}

static int share_blocks(struct dedupe_job *job)
{
    struct target *target = job->target;
    TRY(share_ready(job));
    if (!(job->first.flags & EXTENT_REFLINKED))
        target->work->stats.bytes_saved += (int64_t)target_disk_bytes(target, &target->done);
    else
        target->work->stats.bytes_in_doubt += target_disk_bytes(target, &target->done);
    return 0;
}

/* Copies of one file follow each other, and the first has entered the blocks of them all. */
static bool wants_slots(const struct target *target, const struct dedupe_range *range)
{
    const struct dedupe_range *last = target->last_entered;
    return range->source >= FIRST_FILE && !(range->flags & MATCH_DIRECT) &&
           (range->source != last->source || range->source_offset != last->source_offset ||
            range->length != last->length);
}

static int enter_arena(struct target *target)
{
    const struct dedupe_range *end = target->done.items + target->done.count;
    for (const struct dedupe_range *range = target->done.items; range < end; range++) {
        const uint64_t start = range->offset;
        uint32_t flags = range->flags;
        if (!wants_slots(target, range))
            continue;
        while (range + 1 < end && wants_slots(target, range + 1) &&
               range[1].offset == range_end(range))
            flags &= (++range)->flags;
        const int entered =
            arena_enter(target->work, &target->handle, &target->list, start, range_end(range),
                        flags & MATCH_EXTENDED ? CHANGE_KNOWN : CHANGE_ADD);
        if (entered != 0) /* the blocks are shared, and serve as sources without a slot */
            return entered < 0 ? entered : target_skip(target, range, SKIP_UNREADABLE, -entered);
        *target->last_entered = *range;
    }
    return 0;
}

int disk_extent_finish(struct dedupe_job *job)
{
    struct target *target = job->target;
    const bool whole = (fs_sharing_model(target->handle.file.fs) == SHARING_BY_DISK_EXTENT);
    target->done.count = 0;
    transfers_count(target->work, &job->transfers);
    const int result = whole ? share_whole(job) : share_blocks(job);
    const int cleared = intent_clear(&target->work->intent);
    TRY(result < 0 ? result : cleared);
    return enter_arena(target);
}
