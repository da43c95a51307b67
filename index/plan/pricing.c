#include "index/plan/pricing.h"

#include "index/dedupe/quota.h"
#include "index/plan/ctx.h"
#include "lib/fs/remap.h"

#define FREE_PART SIZE_MAX

/* A disk extent that the subvolume would be newly charged for. */
struct source_cost {
    struct extent extent;      /* the first piece of it that is the source of a range */
    struct dedupe_range range; /* that range */
    uint64_t subvolume;        /* of the source; 0 for the arena */
    uint64_t cost;
    uint64_t bytes; /* of the ranges that would refer to it */
    uint64_t held;  /* at least as many: the target's data that it has a copy of */
    bool is_refused;
};

/* The ranges, cut where their source passes from one extent to the next. */
struct parts {
    struct part {
        struct dedupe_range range;
        size_t cost; /* an index of the target's `costs`, or FREE_PART */
    } * items;
    size_t count, capacity;
};

static void parts_free(struct parts *parts)
{
    free(parts->items);
}

static int add_part(struct parts *parts, struct dedupe_range range, size_t cost)
{
    TRY(array_reserve(&parts->items, &parts->capacity, parts->count + 1, sizeof(*parts->items)));
    parts->items[parts->count] = (struct part){range, cost};
    parts->count += range.length > 0;
    return 0;
}

/* An estimate may list only one block in so many. */
static uint64_t scaled(const struct target *target, uint64_t bytes)
{
    return bytes * MAX(target->ctx->env->policy.sample, 1);
}

static int price_part(struct target *target, const struct dedupe_range *range,
                      const struct handle *source, const struct extent *extent, struct parts *parts)
{
    struct source_costs *costs = &target->costs;
    size_t known = costs->count;
    while (known > 0 &&
           costs->items[known - 1].extent.disk_extent.address != extent->disk_extent.address)
        known--;
    if (known == 0) {
        struct source_cost new = {
            .extent = *extent, .range = *range, .subvolume = source->row.subvolume};
        TRY(quota_cost(target->ctx->quota, target->handle.row.subvolume, source, extent,
                       target->pieces.items, &new.cost));
        if (new.cost == 0)
            return add_part(parts, *range, FREE_PART);
        TRY(array_reserve(&costs->items, &costs->capacity, costs->count + 1, sizeof(new)));
        costs->items[costs->count] = new;
        known = ++costs->count;
    }
    costs->items[known - 1].bytes += scaled(target, align_up(range->length, source->file.fs->unit));
    return add_part(parts, *range, known - 1);
}

static int price_range(struct target *target, const struct dedupe_range *range, struct parts *parts)
{
    struct handle *source;
    if (range->source == NO_FILE)
        return add_part(parts, *range, FREE_PART);
    const int opened = target_source(target, range, &source);
    if (opened <= 0)
        return opened;
    if (source->row.subvolume == target->handle.row.subvolume)
        return add_part(parts, *range, FREE_PART);

    const uint64_t shift = range->offset - range->source_offset; /* it may wrap, and wraps back */
    struct dedupe_range rest = *range;
    struct extent_cursor cursor;
    const struct extent *extent;
    int more;
    extents_start(&cursor, &source->file, range->source_offset,
                  range->source_offset + range->length);
    while ((more = extents_next(&cursor, &extent)) > 0) {
        const struct dedupe_range part = range_clip(
            range, MAX(extent->offset, range->source_offset) + shift, extent_end(extent) + shift);
        TRY(add_part(parts, range_clip(&rest, 0, part.offset), FREE_PART));
        TRY(price_part(target, &part, source, extent, parts));
        rest = range_clip(&rest, range_end(&part), UINT64_MAX);
    }
    if (more < 0)
        target->map_error = more;
    return add_part(parts, rest, FREE_PART);
}

/* Counts the target's blocks that have a copy in the source's extent, by the block lists. Equal
 * files can be cut into extents differently, so one source can serve many of the target's disk
 * extents. It stops once `wanted` is out of reach. */
static int count_held(struct target *target, struct source_cost *cost, uint64_t wanted)
{
    const struct volume *volume = target->ctx->volume;
    const uint64_t size = volume_block_size(volume);
    const struct dedupe_range *range = &cost->range;
    const uint64_t shift = range->offset - range->source_offset;
    const uint64_t start = MAX(align_up(cost->extent.offset, size),
                               range->source_offset - MIN(range->offset, range->source_offset));
    const uint64_t end = MIN(extent_end(&cost->extent),
                             range->source_offset - range->offset + target->handle.info.stx_size);
    struct list_editor list = {.catalog = volume->catalog};
    uint64_t equal = 0;
    for (uint64_t at = start; at < end && equal + align_up(end - at, size) >= wanted; at += size) {
        uint64_t ours, theirs;
        TRY(editor_get(&target->list, volume_location(volume, target->handle.row.id, at + shift),
                       &ours));
        TRY(editor_get(&list, volume_location(volume, range->source, at), &theirs));
        if (entry_is_indexed(ours) && entry_hash(ours) == entry_hash(theirs))
            equal += scaled(target, size);
    }
    cost->held = MAX(cost->held, equal);
    return 0;
}

static bool releases_disk_extent(const struct target *target)
{
    return !(target->pieces.items->flags & EXTENT_REFLINKED);
}

/* Refuses a source that would raise the charge by more than the target's data in it. */
static int check_source_cost(struct target *target, struct source_cost *cost)
{
    const uint64_t released = releases_disk_extent(target) ? cost->bytes : 0;
    const uint64_t rise = cost->cost - MIN(cost->cost, released);
    cost->held = cost->bytes;
    if (rise > cost->held && rise <= cost->extent.length)
        TRY(count_held(target, cost, rise));
    cost->is_refused = rise > cost->held;
    return 0;
}

static struct charge charge_of(const struct target *target, uint64_t rewritten)
{
    const struct source_costs *costs = &target->costs;
    struct charge charge = {
        .subvolume = target->handle.row.subvolume,
        .written = rewritten,
        .released = releases_disk_extent(target) ? target->pieces.items->disk_extent.disk_size : 0,
        .held = rewritten,
        /* With one source extent, FIDEDUPERANGE swaps the references in one transaction. */
        .is_atomic = rewritten == 0 && costs->count == 1 && target->ready.count == 1 &&
                     target->ready.items->length <= REMAP_LENGTH_MAX,
    };
    for (const struct source_cost *cost = costs->items; cost < costs->items + costs->count;
         cost++) {
        if (cost->is_refused)
            continue;
        charge.partner =
            charge.referred == 0 || charge.partner == cost->subvolume ? cost->subvolume : 0;
        charge.referred += cost->cost;
        charge.held += cost->held;
    }
    return charge;
}

int pricing_refuse(struct target *target, struct range_list *refused)
{
    struct source_costs *costs = &target->costs;
    CLEANUP(parts_free) struct parts parts = {0};
    costs->count = 0;
    for (size_t i = 0; i < target->ready.count && target->map_error == 0; i++)
        TRY(price_range(target, &target->ready.items[i], &parts));
    if (target->map_error < 0)
        return 0;
    for (size_t i = 0; i < costs->count; i++)
        TRY(check_source_cost(target, &costs->items[i]));
    const struct charge charge = charge_of(target, 0);
    const int fits = charge.referred > 0 ? quota_allows(target->ctx->quota, &charge) : 1;
    TRY(fits);
    for (size_t i = 0; i < costs->count; i++)
        costs->items[i].is_refused |= !fits;

    target->ready.count = 0;
    for (const struct part *part = parts.items; part < parts.items + parts.count; part++)
        TRY(ranges_join(part->cost != FREE_PART && costs->items[part->cost].is_refused
                            ? refused
                            : &target->ready,
                        part->range));
    return 0;
}

int pricing_admit(struct target *target, uint64_t rewritten)
{
    struct quota *quota = target->ctx->quota;
    const struct source_costs *costs = &target->costs;
    const struct charge charge = charge_of(target, rewritten);
    int allowed = releases_disk_extent(target)
                      ? 1
                      : quota_may_leave(quota, charge.subvolume, target->pieces.items);
    if (allowed > 0)
        allowed = quota_admit(quota, &charge);
    if (allowed <= 0)
        return allowed;
    for (size_t i = 0; i < costs->count; i++)
        if (!costs->items[i].is_refused)
            quota_note_reference(quota, charge.subvolume, &costs->items[i].extent);
    /* A stop halfway would leave the subvolume charged for both the old disk extent and the new. */
    for (size_t i = 0; i < target->ready.count && charge.referred > 0; i++)
        target->ready.items[i].flags |= RANGE_UNSTOPPABLE;
    return 1;
}
