#include "index/plan/share.h"

#include "index/arena/arena.h"
#include "index/dedupe/call.h"
#include "index/plan/ctx.h"

/* A smaller job takes no longer than the commit that would release the catalog to other hosts. */
#define YIELD_SIZE MIB

int share_prepare(struct target *target, bool may_wait, struct dedupe_job **job)
{
    const struct plan_ctx *ctx = target->ctx;
    const struct plan_rules *rules = ctx->rules;
    CLEANUP(rewrite_free) struct rewrite rest = REWRITE_OF(&target->handle);
    *job = NULL;
    if (target_disk_bytes(target, &target->ready) >= YIELD_SIZE)
        TRY(volume_yield(ctx->volume));
    const int contended =
        call_await_quiet(ctx->dedupe, &target->handle, target->ready.items->offset);
    if (contended < 0)
        return target_skip_all(target, &target->ready, skip_for_error(contended), contended);
    const int pays = rules->plan_rewrite ? rules->plan_rewrite(target, may_wait, &rest) : 1;
    if (pays <= 0)
        return pays;
    TRY(target_prefetch(target));

    CLEANUP(dedupe_job_free_p) struct dedupe_job *made = dedupe_job_new(target);
    if (!made)
        return -ENOMEM;
    made->rest = rest;
    rest = REWRITE_INIT;
    const int error = rewrite_copy(ctx->dedupe, &made->rest);
    if (error < 0)
        return target_skip_all(target, &made->ready, skip_for_error(error), error);
    *job = TAKE(made);
    return 0;
}

static int note_shared(struct target *target, struct dedupe_range *range, uint64_t *done)
{
    const struct dedupe_range front = range_take_front(range, done);
    target->ctx->task->stats.bytes_shared += front.length;
    if (target->ctx->has_deferred) /* with MATCH_FINAL, all copies have been matched with it */
        TRY(marks_add(target->marks, target->ctx->volume,
                      front.flags & MATCH_FINAL ? MARK_SETTLED : MARK_SHARED_WITH, front.source,
                      front.source_offset, front.length));
    return ranges_join(&target->done, front);
}

/* Returns 1 if the bytes differ. `*range` is then the part that was not shared. */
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
        transfer_now(target->ctx->dedupe, source->file.fd, target->handle.file.fd, range, &done);
    TRY(note_shared(target, range, &done));

    /* FIDEDUPERANGE gives EINVAL for a range past the end of a file that has shrunk. */
    if (result == ERROR_DIFFERS ||
        ((result == -EINVAL || result == -EDOM) &&
         !(handle_is_current(source) && handle_is_current(&target->handle))))
        return 1;
    return result < 0 ? target_skip(target, range, skip_for_error(result), result) : 0;
}

int share_ready(struct dedupe_job *job)
{
    struct target *target = job->target;
    int recorded = 0;
    for (size_t i = 0; i < job->ready.count; i++, recorded--) {
        struct dedupe_range range = job->ready.items[i];
        if (recorded == 0)
            TRY(recorded = call_record_intent(target->ctx->dedupe, &target->handle,
                                              &job->ready.items[i], job->ready.count - i));
        TRY(note_shared(target, &range, &job->shared));
        int differs = share_range(target, &range);
        TRY(differs);
        /* One block that differs fails a whole call, so the equal parts get a second try. */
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

int share_blocks(struct dedupe_job *job)
{
    struct target *target = job->target;
    TRY(share_ready(job));
    struct stats *stats = &target->ctx->task->stats;
    const uint64_t bytes = target_disk_bytes(target, &target->done);
    if (job->first.flags & EXTENT_REFLINKED)
        stats->bytes_maybe_freed += bytes;
    else
        stats->bytes_saved += (int64_t)bytes;
    return 0;
}

/* Copies of one file follow each other, and the first has entered their common blocks already. */
static bool wants_slots(const struct target *target, const struct dedupe_range *range)
{
    const struct dedupe_range *last = target->last_entered;
    return range_may_get_slots(range) &&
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
        int map_error;
        TRY(arena_enter(target->ctx->arena, &target->handle, &target->list, start, range_end(range),
                        flags & MATCH_EXTENDED ? CHANGE_KNOWN : CHANGE_ADD, &map_error));
        if (map_error < 0) /* the blocks are deduplicated, and serve as sources without a slot */
            return target_skip(target, range, SKIP_UNREADABLE, map_error);
        *target->last_entered = *range;
    }
    return 0;
}

int share_finish(struct dedupe_job *job)
{
    struct target *target = job->target;
    const struct plan_ctx *ctx = target->ctx;
    target->done.count = 0;
    transfers_count(ctx->dedupe, &job->transfers);
    const int result = ctx->rules->finish(job);
    const int cleared = call_clear_intent(ctx->dedupe);
    TRY(result < 0 ? result : cleared);
    TRY(target_note_moved(target, &target->done));
    TRY(target_record_moves(target));
    return enter_arena(target);
}
