#include "index/plan/route.h"

#include "index/arena/arena.h"
#include "index/arena/route.h"
#include "index/dedupe/call.h"

static int is_remote(struct work *work, uint64_t id)
{
    struct file_row row;
    const int found = files_get(work->volume->catalog, id, &row);
    return found <= 0 ? found : files_is_remote(work->volume->catalog, &row);
}

/* Returns 1 if the source cannot be leased. The target's copy is then the one to keep, so that the
 * other copies need not wait for the source to be closed. */
static int avoid_open_source(struct target *target, const struct dedupe_range *range)
{
    struct work *work = target->work;
    struct handle *source;
    int cause;
    const int opened =
        request_needs_lease(work) ? handle_borrow(work, range->source, &source, &cause) : 0;
    if (opened <= 0 || !request_is_barred(work, source->file.fd))
        return MIN(opened, 0);
    TRY(range->flags & MATCH_FINAL
            ? target_skip(target, range, SKIP_BUSY, 0)
            : marks_add(target->marks, work->volume, MARK_PREFERRED, target->handle.row.id,
                        range->offset, range->length));
    return 1;
}

static int route_range(struct target *target, const struct dedupe_range *range,
                       struct range_list *routed)
{
    struct work *work = target->work;
    const bool through_arena =
        (fs_sharing_model(&work->volume->paths.fs) == SHARING_BY_REFCOUNT_TREE);
    const struct dedupe_range whole =
        range_clip(range, 0, align_down(range_end(range), volume_block_size(work->volume)));
    if (range->source < FIRST_FILE)
        return ranges_push(routed, *range);
    if (range->flags & MATCH_DIRECT || range->source == target->handle.row.id)
        return through_arena ? 0 : ranges_push(routed, *range);
    const int remote = is_remote(work, range->source);
    TRY(remote);
    const int is_avoided = remote ? 0 : avoid_open_source(target, range);
    if (is_avoided != 0)
        return MIN(is_avoided, 0);
    /* Without a slot, the other host would have nothing to share its file with. */
    const int needs_slots =
        remote ? quota_allows_arena(work, target->handle.row.subvolume) : through_arena;
    if (needs_slots <= 0)
        return needs_slots < 0 ? needs_slots : ranges_push(routed, *range);
    const int done = remote || whole.length == 0 ? 0 : arena_route(work, &whole, routed);
    if (done == ROUTE_UNMAPPED)
        target->map_error = -EIO;
    if (done != 0)
        return MIN(done, 0);
    const int entered = arena_enter(work, &target->handle, &target->list, whole.offset,
                                    range_end(&whole), CHANGE_ADD);
    TRY(entered);
    if (entered > 0)
        target->map_error = -entered;
    if (remote)
        TRY(marks_add(target->marks, work->volume, MARK_HANDED_OFF, range->source,
                      whole.source_offset, whole.length));
    /* A short last block has no other way. */
    return through_arena ? 0
                         : ranges_push(routed, range_clip(range, range_end(&whole), UINT64_MAX));
}

int route_ranges(struct target *target)
{
    const struct work *work = target->work;
    if (!(work->volume->is_clustered || request_needs_lease(work)) || target->refusal != SKIP_NONE)
        return 0;
    struct range_list *routed = &target->spare;
    routed->count = 0;
    for (size_t i = 0; i < target->matched.count; i++)
        TRY(route_range(target, &target->matched.items[i], routed));
    if (target->map_error == 0)
        ranges_swap(&target->matched, routed);
    return 0;
}
