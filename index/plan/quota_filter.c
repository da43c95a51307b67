#include "index/plan/quota_filter.h"

#include "index/dedupe/quota.h"
#include "index/plan/ctx.h"
#include "index/plan/domain_check.h"
#include "index/plan/match_filter.h"
#include "index/plan/pricing.h"
#include "lib/fs/btrfs_quota.h"

static int compare_ranges(const void *left, const void *right)
{
    return compare_u64(&((const struct dedupe_range *)left)->offset,
                       &((const struct dedupe_range *)right)->offset);
}

/* Whether the sources could afford the target's disk extent: they would use half of it or more. */
static bool is_cheap_source(const struct target *target, const struct range_list *refused)
{
    const struct extent *first = target->pieces.items;
    return quota_last_mode(target->ctx->quota) == QUOTA_FULL && first->flags & EXTENT_EXACT &&
           2 * target_disk_bytes(target, refused) * MAX(target->ctx->env->policy.sample, 1) >=
               first->disk_extent.disk_size;
}

/* Returns 1 if the target's copy is marked as preferred, so that the source moves to it. The range
 * is also marked for a retry, in case that fails. */
static int reverse(struct target *target, const struct dedupe_range *range)
{
    struct handle *source;
    enum skip reason;
    if (range->flags & MATCH_FINAL)
        return 0;
    int result = target_source(target, range, &source);
    if (result > 0)
        result = handle_may_change(target->ctx->files, source, &reason);
    if (result <= 0)
        return result;
    TRY(marks_add(target->marks, target->ctx->volume, MARK_PREFERRED, target->handle.row.id,
                  range->offset, range->length));
    TRY(target_defer(target, range, REASON_QUOTA, EVENT_QUOTAS));
    return 1;
}

static int skip_ranges(struct target *target, const struct range_list *ranges)
{
    /* The part of the file that is not read yet may make a source worth its cost. */
    const bool may_wait = target->handle.row.flags & FILE_READING &&
                          quota_last_mode(target->ctx->quota) == QUOTA_FULL;
    for (const struct dedupe_range *range = ranges->items; range < ranges->items + ranges->count;
         range++)
        TRY(may_wait ? target_defer(target, range, REASON_INCOMPLETE, EVENT_NEXT_PASS)
                     : target_skip(target, range, SKIP_QUOTA, 0));
    return 0;
}

/* Filters the ranges that have new sources, and adds what passes to `ready`. */
static int add_ranges(struct target *target, struct range_list *added)
{
    CLEANUP(ranges_free) struct range_list ready = {0};
    const int has_domains = domain_check_is_needed(target->ctx->env);
    TRY(has_domains);
    ranges_swap(&target->ready, &ready);
    ranges_swap(&target->matched, added);
    if (has_domains)
        TRY(domain_check_ranges(target));
    TRY(match_filter_apply(target));
    ranges_swap(&target->matched, added);
    for (size_t i = 0; i < ready.count; i++)
        TRY(ranges_push(&target->ready, ready.items[i]));
    if (target->ready.count > 0)
        qsort(target->ready.items, target->ready.count, sizeof(struct dedupe_range),
              compare_ranges);
    return 0;
}

int quota_filter(struct target *target, struct local_sources **sources)
{
    CLEANUP(ranges_free) struct range_list refused = {0};
    CLEANUP(ranges_free) struct range_list local = {0};
    CLEANUP(ranges_free) struct range_list left = {0};
    const int mode = quota_mode(target->ctx->quota);
    target->costs.count = 0;
    target->costs.has_refusals = false;
    if (mode <= QUOTA_OFF || target->map_error < 0)
        return MIN(mode, 0);
    TRY(pricing_refuse(target, &refused));
    target->costs.has_refusals = refused.count > 0;
    const bool is_cheap = is_cheap_source(target, &refused);
    for (const struct dedupe_range *range = refused.items; range < refused.items + refused.count;
         range++) {
        const int is_reversed = is_cheap ? reverse(target, range) : 0;
        TRY(is_reversed != 0 ? is_reversed
                             : local_sources_find(sources, target, range, &local, &left));
    }
    TRY(skip_ranges(target, &left));
    return local.count > 0 ? add_ranges(target, &local) : 0;
}
