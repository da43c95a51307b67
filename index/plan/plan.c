#include "index/plan/plan.h"

#include "index/dedupe/transfer.h"
#include "index/plan/dispatch.h"
#include "index/plan/domain_check.h"
#include "index/plan/dry_run.h"
#include "index/plan/match_filter.h"
#include "index/plan/plan_order.h"
#include "index/plan/quota_filter.h"
#include "index/plan/route.h"
#include "lib/fs/tree.h"
#include "lib/state/postponed.h"

/* Metadata space is checked after so many calls. */
#define ROOM_CHECK_CALLS 512

#define LEADING_SAVING_MIN (4 * MIB)

/* Of the memory for sorting. The batch, which is gone, had more. */
#define ORDER_DIVISOR 4

struct plan {
    struct work *work;
    struct target *target;
    struct sorter *order, *marks;
    struct dispatch dispatch;
    struct local_sources *local_sources;
    struct dedupe_range last_entered;
    struct extent_cursor extents;
    struct range_list waiting;        /* read from the agenda and put back; the first is on top */
    uint64_t bytes_done, bytes_total; /* of matches, as they are read */
    uint64_t last_range_start;        /* in the same terms */
    uint64_t finished_before;         /* by an earlier pass */
    uint64_t planned;
    uint64_t next_room_check;
    bool has_domains;
};

static int read_range(struct plan *plan, uint64_t file, struct dedupe_range *range)
{
    const struct volume *volume = plan->work->volume;
    const int found = plan_order_read(plan->order, volume, file, range);
    if (found <= 0)
        return found;
    plan->last_range_start = plan->bytes_done;
    plan->bytes_done += range->length;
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
        /* The end of a file is the end of a fragment anyway. */
        if (range->length > 0 &&
            (range->length >= target->work->settings->min_run || range_end(range) == size))
            return 1;
        if (range->length > 0)
            TRY(target_skip(target, range, SKIP_SHORT_RANGE, 0));
    }
    return found;
}

static int add_piece(struct pieces *pieces, const struct extent *piece)
{
    TRY(array_reserve(&pieces->items, &pieces->capacity, pieces->count + 1, sizeof(*piece)));
    pieces->items[pieces->count++] = *piece;
    return 0;
}

/* The part of an extent around `offset` that could be a single allocation. */
static struct extent likely_disk_extent(const struct extent *extent, uint64_t offset)
{
    struct extent part = *extent;
    if (extent->length <= EXTENT_SIZE_MAX)
        return part;
    part.offset += align_down(MAX(offset, extent->offset) - extent->offset, EXTENT_SIZE_MAX);
    part.length = MIN(extent_end(extent) - part.offset, EXTENT_SIZE_MAX);
    part.physical = part.disk_extent.address = extent_physical(extent, part.offset);
    part.disk_extent.disk_size = part.disk_extent.size = part.length;
    return part;
}

/* Where each batch of requests needs a record of intent, the extents that follow without a hole and
 * are of the same kind are taken along. Else a fragmented file would need a record for each. */
static int add_following(struct target *target)
{
    struct pieces *pieces = &target->pieces;
    const struct extent first = pieces->items[0];
    uint64_t end = extent_end(&first);
    struct extent_cursor cursor;
    const struct extent *next;
    extents_start(&cursor, &target->handle.file, end, first.offset + EXTENT_SIZE_MAX);
    while (pieces->count < INTENT_RANGES_MAX) {
        const int found = extents_next(&cursor, &next);
        if (found <= 0 || next->offset != end || next->flags != first.flags ||
            extent_end(next) > first.offset + EXTENT_SIZE_MAX)
            return is_fatal(found) ? found : 0; /* the plan's own cursor meets any other error */
        end = extent_end(next);
        TRY(add_piece(pieces, next));
    }
    return 0;
}

/* Overwrites cut an allocation into pieces, and all of them must go before it is freed. Of one that
 * others share, each piece is taken alone: they can be thousands, and nothing is rewritten there.
 */
static int find_pieces(struct target *target, const struct extent *extent, uint64_t offset)
{
    target->pieces.count = 0;
    if ((extent->flags & (EXTENT_EXACT | EXTENT_REFLINKED)) != EXTENT_EXACT ||
        extent->length == extent->disk_extent.size) {
        const struct extent part = likely_disk_extent(extent, offset);
        TRY(add_piece(&target->pieces, &part));
        return fs_can_tear_dedupe(target->handle.file.fs) ? add_following(target) : 0;
    }
    const uint64_t base = extent->offset - extent->disk_extent.offset; /* it may wrap */
    struct extent_cursor cursor;
    const struct extent *other;
    extents_start(&cursor, &target->handle.file,
                  extent->disk_extent.offset > extent->offset ? 0 : base,
                  base + extent->disk_extent.size);
    bool seen = false;
    int more;
    while ((more = extents_next(&cursor, &other)) > 0) {
        if (other->disk_extent.address != extent->disk_extent.address ||
            other->offset - other->disk_extent.offset != base) {
            /* A pass that died while it moved the remainder here has left its copy half used. */
            if (target->work->is_recovering && other->flags & EXTENT_EXACT &&
                other->length < other->disk_extent.size)
                TRY(postponed_add(target->work->volume->catalog, other, POSTPONED_TO_NEXT_PASS));
            continue;
        }
        seen |=
            other->offset <= MAX(offset, extent->offset) && extent_end(other) >= extent_end(extent);
        TRY(add_piece(&target->pieces, other));
    }
    target->map_error = more;
    if (seen)
        return 0;
    target->pieces.count = 0; /* the file has changed; the kernel will tell where */
    return add_piece(&target->pieces, extent);
}

/* Moves the runs that lie in the pieces to `matched`. */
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

static int check_room(struct plan *plan)
{
    struct work *work = plan->work;
    if (work->stats.dedupe_calls < plan->next_room_check)
        return 0;
    plan->next_room_check = work->stats.dedupe_calls + ROOM_CHECK_CALLS;
    const int room = transfer_has_room(work, 0);
    return room == 0 ? -ENOSPC : MIN(room, 0);
}

/* Returns 1 if some of the allocation is not read yet, or was read in an earlier round and waits.
 * What it pays to rewrite can only be told from all its matches at once. */
static int lacks_matches(struct target *target)
{
    const struct volume *volume = target->work->volume;
    const struct file_row *row = &target->handle.row;
    const struct extent *end = target->pieces.items + target->pieces.count;
    if (!(fs_sharing_model(&volume->paths.fs) == SHARING_BY_DISK_EXTENT))
        return 0;
    if (row->flags & FILE_READING && extent_end(end - 1) > row->resume * volume_block_size(volume))
        return 1;
    for (const struct extent *piece = target->pieces.items;
         row->flags & FILE_DEFERRED && piece < end; piece++) {
        for (uint64_t at = piece->offset; at < extent_end(piece); at += volume_block_size(volume)) {
            uint64_t entry;
            TRY(editor_get(&target->list, volume_location(volume, row->id, at), &entry));
            if (entry & ENTRY_DEFERRED)
                return 1;
        }
    }
    return 0;
}

static int defer(struct target *target, const struct dedupe_range *range)
{
    return marks_add(target->marks, target->work->volume, MARK_DEFERRED, target->handle.row.id,
                     range->offset, range->length);
}

static int skip_unmapped(struct target *target, const struct dedupe_range *range)
{
    TRY(target_skip(target, range, SKIP_UNREADABLE, target->map_error));
    return defer(target, range);
}

/* Turns the `matched` runs into those that are `ready`. */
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
    TRY(find_pieces(target, extent, offset));
    TRY(take_ranges(plan));
    const int must_wait = lacks_matches(target);
    TRY(must_wait);
    if (must_wait) {
        for (size_t i = 0; i < target->matched.count; i++)
            TRY(defer(target, &target->matched.items[i]));
        return 0;
    }
    /* Which copy is to stay depends on what else is shared by now. */
    if (extent->flags & EXTENT_REFLINKED)
        TRY(dispatch_drain(&plan->dispatch));
    if (target->map_error == 0)
        TRY(filter_ranges(plan));
    for (size_t i = 0; target->map_error < 0 && i < target->matched.count; i++)
        TRY(skip_unmapped(target, &target->matched.items[i]));
    if (target->map_error < 0 || target->ready.count == 0)
        return 0;
    if (plan->work->dry_run)
        return dry_run_note(target);
    TRY(check_room(plan));
    TRY(dispatch_share(&plan->dispatch, target, plan->planned));
    /* Its other users must find it as it is then. */
    return extent->flags & EXTENT_REFLINKED ? dispatch_drain(&plan->dispatch) : 0;
}

static int share_open_file(struct plan *plan)
{
    struct target *target = plan->target;
    const int changeable = handle_may_change(target->work, &target->handle, &target->refusal);
    TRY(changeable);
    if (changeable) {
        target->refusal = SKIP_NONE;
        TRY(files_claim(target->work->volume->catalog, &target->handle.row));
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
        TRY(share_disk_extent(plan, extent, range.offset));
        if (plan->waiting.count <= 1)
            plan->planned = plan->last_range_start;
        TRY(work_step(target->work, plan->bytes_done, plan->bytes_total));
    }
    return more;
}

static int share_file(struct plan *plan, uint64_t id)
{
    struct work *work = plan->work;
    int cause = 0;
    CLEANUP(target_release_p)
    struct target *target = target_new(work, plan->marks, &plan->last_entered);
    if (!target)
        return -ENOMEM;
    plan->target = target;
    TRY(dispatch_drain_for(&plan->dispatch, id));
    const int opened = work->policy.may_share ? handle_open(work, id, &target->handle, &cause) : 0;
    if (opened != 0)
        return opened < 0 ? opened : share_open_file(plan);
    const bool is_known = target->handle.row.id == id;
    target->handle.row.id = id;
    target->handle.file.fd = -1;
    struct dedupe_range range;
    int more;
    while ((more = read_range(plan, id, &range)) > 0) {
        if (!work->policy.may_share)
            TRY(defer(target, &range));
        else if (is_known)
            TRY(target_skip(target, &range, skip_for_error(cause), cause));
    }
    TRY(more);
    return work_step(work, plan->bytes_done, plan->bytes_total);
}

static int share_files(struct plan *plan)
{
    TRY(sorter_seek(plan->order, 0));
    for (uint64_t id; (id = plan_order_file(plan->order)) != NO_FILE;
         plan->planned = plan->bytes_done)
        TRY(share_file(plan, id));
    return 0;
}

int share_matches(struct work *work, struct sorter *matches, struct sorter *marks,
                  uint64_t *finished)
{
    const struct volume *volume = work->volume;
    const struct plan_order_rules rules = {
        LEADING_SAVING_MIN / volume_block_size(volume),
        (fs_sharing_model(&volume->paths.fs) == SHARING_BY_DISK_EXTENT)};
    AUTO_SORTER struct sorter *order =
        sorter_new(volume->paths.state, work_sort_memory(work) / ORDER_DIVISOR);
    if (!order)
        return -ENOMEM;
    work_begin(work, "Sharing", true);
    TRY(plan_order_fill(matches, volume, &rules, order));

    const int has_domains = domain_check_is_needed(work);
    TRY(has_domains);
    struct plan plan = {
        .has_domains = has_domains,
        .work = work,
        .order = order,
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
