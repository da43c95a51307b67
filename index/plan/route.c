#include "index/plan/route.h"

#include "index/arena/arena.h"
#include "index/arena/route.h"
#include "lib/state/request.h"

static int is_foreign(struct work *work, uint64_t id)
{
    struct file_row row;
    const int found = files_get(work->volume->catalog, id, &row);
    return found <= 0 ? found : files_is_foreign(work->volume->catalog, &row);
}

/* Returns 1 if the source cannot be leased. The target's copy is then the one to keep, so that the
 * other copies need not wait for the source to be closed. */
static int avoid_open_source(struct target *target, const struct run *run)
{
    struct work *work = target->work;
    struct handle *source;
    int cause;
    const int opened =
        request_needs_lease(work) ? handle_borrow(work, run->source, &source, &cause) : 0;
    if (opened <= 0 || !request_is_barred(work, source->file.fd))
        return MIN(opened, 0);
    TRY(run->flags & MATCH_FINAL ? target_skip(target, run, SKIP_BUSY, 0)
                                 : marks_add(target->marks, work->volume, MARK_PREFERRED,
                                             target->handle.row.id, run->offset, run->length));
    return 1;
}

static int route_run(struct target *target, const struct run *run, struct runs *routed)
{
    struct work *work = target->work;
    const bool through_arena = work->volume->site.fs.operations->shares_through_arena;
    const struct run whole =
        run_clip(run, 0, align_down(run_end(run), volume_block_size(work->volume)));
    if (run->source < FIRST_FILE)
        return runs_push(routed, *run);
    if (run->flags & MATCH_DIRECT || run->source == target->handle.row.id)
        return through_arena ? 0 : runs_push(routed, *run);
    const int foreign = is_foreign(work, run->source);
    TRY(foreign);
    const int is_avoided = foreign ? 0 : avoid_open_source(target, run);
    if (is_avoided != 0)
        return MIN(is_avoided, 0);
    /* Without a slot, the other host would have nothing to share its file with. */
    const int needs_slots =
        foreign ? quota_allows_arena(work, target->handle.row.subvolume) : through_arena;
    if (needs_slots <= 0)
        return needs_slots < 0 ? needs_slots : runs_push(routed, *run);
    const int done = foreign || whole.length == 0 ? 0 : arena_route(work, &whole, routed);
    if (done == ROUTE_UNMAPPED)
        target->map_error = -EIO;
    if (done != 0)
        return MIN(done, 0);
    const int entered = arena_enter(work, &target->handle, &target->list, whole.offset,
                                    run_end(&whole), CHANGE_ADD);
    TRY(entered);
    if (entered > 0)
        target->map_error = -entered;
    if (foreign)
        TRY(marks_add(target->marks, work->volume, MARK_REQUESTED, run->source, whole.source_offset,
                      whole.length));
    /* A short last block has no other way. */
    return through_arena ? 0 : runs_push(routed, run_clip(run, run_end(&whole), UINT64_MAX));
}

int route_runs(struct target *target)
{
    const struct work *work = target->work;
    if (!(work->volume->is_shared || request_needs_lease(work)) || target->refusal != SKIP_NONE)
        return 0;
    struct runs *routed = &target->spare;
    routed->count = 0;
    for (size_t i = 0; i < target->matched.count; i++)
        TRY(route_run(target, &target->matched.items[i], routed));
    if (target->map_error == 0)
        runs_swap(&target->matched, routed);
    return 0;
}
