#include "index/plan/plan.h"

#include "index/plan/ctx.h"
#include "index/plan/dispatch.h"
#include "index/plan/domain_check.h"
#include "index/plan/match_filter.h"
#include "index/plan/plan_order.h"
#include "index/plan/quota_filter.h"
#include "index/plan/readahead.h"
#include "index/plan/route.h"
#include "index/plan/stale_slots.h"
#include "lib/base/stop.h"
#include "lib/state/deferred.h"
#include "lib/task/layout_signs.h"

/* A file goes first only if it has this much to share. */
#define LEADING_SAVING_MIN (4 * MIB)

/* Of the memory for sorting. The batch, which is freed by now, had more. */
#define ORDER_DIVISOR 4

struct plan {
    struct plan_ctx *ctx;
    struct target *target;
    struct sorter *order, *marks;
    struct readahead *readahead;
    struct dispatch dispatch;
    struct local_sources *local_sources;
    struct dedupe_range last_entered;
    struct extent_cursor extents;
    struct range_list waiting;        /* read from `order` and put back; a stack */
    uint64_t bytes_done, bytes_total; /* of matches, as they are read */
    uint64_t last_range_start;        /* in the same terms */
    uint64_t last_file;               /* the destination of that range */
    uint64_t finished_before;         /* by an earlier pass */
    uint64_t planned;                 /* where a later pass can resume */

    bool has_domains;
    bool has_later_logs;
};

static int read_range(struct plan *plan, uint64_t file, struct dedupe_range *range)
{
    const struct volume *volume = plan->ctx->volume;
    const int found = plan_order_read(plan->order, volume, file, range);
    if (found <= 0)
        return found;
    plan->last_range_start = plan->bytes_done;
    plan->bytes_done += range->length;
    /* A pass that was killed may have shared the destination, and not recorded its extents. */
    if (file != plan->last_file)
        TRY(layout_signs_note_shared(plan->ctx->files, file, range->length));
    plan->last_file = file;
    TRY(layout_signs_note_shared(plan->ctx->files, range->source, range->length));
    if (plan->ctx->has_deferred && plan->bytes_done > plan->finished_before)
        TRY(marks_add(plan->marks, volume, MARK_SETTLED, file, range->offset, range->length));
    TRY(marks_add(plan->marks, volume, MARK_MATCHED, file, range->offset, range->length));
    TRY(marks_add(plan->marks, volume, MARK_MATCHED, range->source, range->source_offset,
                  range->length));
    return 1;
}

static int next_range(struct plan *plan, struct dedupe_range *range)
{
    struct target *target = plan->target;
    const struct fs *fs = target->handle.file.fs;
    const uint64_t size = fs_shareable_size(fs, target->handle.info.stx_size);
    if (plan->waiting.count > 0) {
        *range = plan->waiting.items[--plan->waiting.count];
        return 1;
    }
    int found;
    while ((found = read_range(plan, target->handle.row.id, range)) > 0) {
        *range = range_clip(range, 0, plan->bytes_done > plan->finished_before ? size : 0);
        /* min-run limits fragmentation. A range that ends the file is exempt. */
        if (range->length > 0 &&
            (range->length >= target->ctx->env->settings->min_run || range_end(range) == size))
            return 1;
        if (range->length > 0)
            TRY(target_skip(target, range, SKIP_SHORT_RANGE, 0));
    }
    return found;
}

/* Moves the ranges that lie in the pieces to `matched`. */
static int take_ranges(struct plan *plan)
{
    struct target *target = plan->target;
    struct range_list *between = &target->spare;
    target->matched.count = between->count = 0;
    for (size_t i = 0; i < target->pieces.count; i++) {
        const struct extent *piece = &target->pieces.items[i];
        struct dedupe_range range;
        int found;
        while ((found = next_range(plan, &range)) > 0) {
            TRY(ranges_push(between, range_clip(&range, 0, piece->offset)));
            TRY(ranges_push(&target->matched,
                            range_clip(&range, piece->offset, extent_end(piece))));
            if (range_end(&range) > extent_end(piece)) {
                TRY(ranges_push(&plan->waiting, range_clip(&range, extent_end(piece), UINT64_MAX)));
                break;
            }
        }
        TRY(found);
    }
    while (between->count > 0)
        TRY(ranges_push(&plan->waiting, between->items[--between->count]));
    return 0;
}

static int skip_unmapped(struct target *target, const struct dedupe_range *range)
{
    TRY(target_skip(target, range, SKIP_UNREADABLE, target->map_error));
    return target_defer(target, range, REASON_UNREADABLE, EVENT_NEXT_PASS);
}

/* Turns the `matched` ranges into those that are `ready`. */
static int filter_ranges(struct plan *plan)
{
    struct target *target = plan->target;
    if (plan->has_domains)
        TRY(domain_check_ranges(target));
    TRY(route_ranges(target));
    TRY(match_filter_apply(target));
    return quota_filter(target, &plan->local_sources);
}

static int share_disk_extent(struct plan *plan, const struct extent *extent, uint64_t offset)
{
    struct target *target = plan->target;
    const struct plan_rules *rules = plan->ctx->rules;
    TRY(rules->find_pieces(target, extent, offset));
    TRY(take_ranges(plan));
    references_end_job(&plan->ctx->references, false); /* unless the executor has taken it */
    const int is_rematched = plan->has_later_logs ? stale_slots_rematch(target) : 0;
    if (is_rematched != 0)
        return MIN(is_rematched, 0);
    const int must_wait = rules->lacks_matches ? rules->lacks_matches(target) : 0;
    TRY(must_wait);
    if (must_wait) {
        for (size_t i = 0; i < target->matched.count; i++)
            TRY(target_defer(target, &target->matched.items[i], REASON_INCOMPLETE,
                             EVENT_NEXT_PASS));
        return 0;
    }
    /* The copy to keep is chosen from FIEMAP, which must show the queued jobs as done. */
    if (extent->flags & EXTENT_REFLINKED)
        TRY(dispatch_drain(&plan->dispatch));
    if (target->map_error == 0)
        TRY(filter_ranges(plan));
    for (size_t i = 0; target->map_error < 0 && i < target->matched.count; i++)
        TRY(skip_unmapped(target, &target->matched.items[i]));
    if (target->map_error < 0 || target->ready.count == 0)
        return 0;
    return plan->ctx->executor->share(&plan->dispatch, target, plan->planned);
}

/* A plan that is resumed has made progress only once a dedupe job is done, and not just queued. */
static int report_progress(struct plan *plan)
{
    if (stop_awaits_progress() && plan->planned > plan->finished_before) {
        TRY(dispatch_drain(&plan->dispatch));
        stop_note_progress();
    }
    return task_step(plan->ctx->task, plan->bytes_done, plan->bytes_total);
}

/* Before up to `length` more bytes of matches are planned. */
static int read_ahead(struct plan *plan, uint64_t length)
{
    const struct range_list *waiting = &plan->waiting;
    const uint64_t done = plan->bytes_done - (waiting->count > 0 ? waiting->items->length : 0);
    return readahead_advance(plan->readahead, done, done + length, plan->dispatch.bytes);
}

static int share_open_file(struct plan *plan)
{
    struct target *target = plan->target;
    const struct plan_ctx *ctx = target->ctx;
    const int changeable = handle_may_change(ctx->files, &target->handle, &target->refusal);
    TRY(changeable);
    if (changeable) {
        target->refusal = SKIP_NONE;
        TRY(files_claim(ctx->volume->catalog, &target->handle.row));
    }
    extents_start(&plan->extents, &target->handle.file, 0, target->handle.info.stx_size);
    struct dedupe_range range;
    int more;
    while ((more = next_range(plan, &range)) > 0) {
        const struct extent *extent;
        const int found = target->map_error < 0
                              ? target->map_error
                              : extents_seek(&plan->extents, range.offset, &extent);
        if (found < 0) {
            target->map_error = found;
            TRY(skip_unmapped(target, &range));
        }
        if (found <= 0 || extent->offset >= range_end(&range))
            continue; /* a hole has nothing to free */
        TRY(ranges_push(&plan->waiting, range_clip(&range, extent->offset, UINT64_MAX)));
        TRY(read_ahead(plan, MIN(extent_end(extent) - range.offset, EXTENT_SIZE_MAX)));
        TRY(share_disk_extent(plan, extent, range.offset));
        if (plan->waiting.count <= 1)
            plan->planned = plan->last_range_start;
        TRY(report_progress(plan));
    }
    return more < 0 ? more : target_record_moves(target);
}

static int share_file(struct plan *plan, uint64_t id)
{
    struct plan_ctx *ctx = plan->ctx;
    int cause = 0;
    CLEANUP(target_release_p)
    struct target *target = target_new(ctx, plan->marks, &plan->last_entered);
    if (!target)
        return -ENOMEM;
    plan->target = target;
    TRY(read_ahead(plan, 1));
    TRY(dispatch_drain_for(&plan->dispatch, id));
    const int opened =
        ctx->env->policy.may_share ? handle_open(ctx->files, id, &target->handle, &cause) : 0;
    if (opened != 0)
        return opened < 0 ? opened : share_open_file(plan);
    const bool is_known = target->handle.row.id == id;
    target->handle.row.id = id;
    target->handle.file.fd = -1;
    struct dedupe_range range;
    int more;
    while ((more = read_range(plan, id, &range)) > 0) {
        if (!ctx->env->policy.may_share)
            TRY(target_defer(target, &range, REASON_NOT_TRIED, EVENT_NEXT_PASS));
        else if (is_known)
            TRY(target_skip(target, &range, skip_for_error(cause), cause));
    }
    TRY(more);
    return report_progress(plan);
}

static int share_files(struct plan *plan)
{
    struct dedupe_range finished;
    TRY(sorter_seek(plan->order, 0));
    for (uint64_t id;
         plan->bytes_done < plan->finished_before && (id = plan_order_file(plan->order)) != NO_FILE;
         plan->planned = plan->bytes_done)
        TRY(read_range(plan, id, &finished));
    for (uint64_t id; (id = plan_order_file(plan->order)) != NO_FILE;
         plan->planned = plan->bytes_done)
        TRY(share_file(plan, id));
    return 0;
}

int share_matches(struct plan_ctx *ctx, struct sorter *matches, struct sorter *marks,
                  bool has_later_logs, uint64_t *finished)
{
    const struct volume *volume = ctx->volume;
    ctx->rules = plan_rules_for(&volume->paths.fs);
    memset(&ctx->references, 0, sizeof(ctx->references));
    memset(&ctx->usages, 0, sizeof(ctx->usages));
    const struct plan_order_rules rules = {LEADING_SAVING_MIN / volume_block_size(volume),
                                           ctx->rules->sources_first};
    AUTO_SORTER struct sorter *order =
        sorter_new(volume->paths.state, env_sort_memory(ctx->env) / ORDER_DIVISOR);
    if (!order)
        return -ENOMEM;
    task_begin(ctx->task, "Sharing", true);
    TRY(plan_order_fill(matches, volume, &rules, order));
    CLEANUP(readahead_free_p) struct readahead *readahead = NULL;
    TRY(readahead_new(ctx, order, *finished, &readahead));

    const int has_deferred = deferred_has_any(volume->catalog);
    TRY(has_deferred);
    ctx->has_deferred = has_deferred;
    const int has_domains = domain_check_is_needed(ctx->env);
    TRY(has_domains);
    struct plan plan = {
        .has_domains = has_domains,
        .has_later_logs = has_later_logs,
        .ctx = ctx,
        .order = order,
        .readahead = readahead,
        .marks = marks,
        .finished_before = *finished,
        .bytes_total = sorter_count(matches) * volume_block_size(volume),
    };
    const int result = dispatch_end(&plan.dispatch, share_files(&plan), &plan.planned);
    ranges_free(&plan.waiting);
    local_sources_free(plan.local_sources);
    *finished = MAX(*finished, plan.planned);
    return result;
}

int plan_apply_marks(struct plan_ctx *ctx, struct sorter *marks)
{
    return ctx->executor->apply_marks(ctx, marks);
}
