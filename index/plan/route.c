#include "index/plan/route.h"

#include "index/arena/arena.h"
#include "lib/state/places.h"

static int add_slots(struct work *work, const struct run *run, const struct extent *extent,
                     struct runs *routed)
{
    const uint64_t end = MIN(extent_end(extent), run->source_offset + run->length);
    for (uint64_t start = MAX(extent->offset, run->source_offset); start < end;) {
        const struct place wanted = place_in(extent, NO_FILE, start, end);
        struct place held;
        const int found = places_find(work, true, &wanted, &held);
        if (found <= 0)
            return found;
        start += held.physical - wanted.physical;
        TRY(runs_push(routed, (struct run){run->offset + (start - run->source_offset), held.length,
                                           held.offset, (uint32_t)held.file, run->flags}));
        start += held.length;
    }
    return 0;
}

/* Returns 0 if the arena takes nothing of the source, which has gone or is in a foreign refcount
 * tree. */
static int go_through_arena(struct target *target, const struct run *run, struct runs *routed)
{
    struct work *work = target->work;
    CLEANUP(handle_close) struct handle source = HANDLE_INIT;
    struct list_editor list = {.catalog = work->volume->catalog};
    int cause;
    const int opened =
        run->source == work->last_refused ? 0 : handle_open(work, run->source, &source, &cause);
    if (opened <= 0 || source.is_opted_out)
        return MIN(opened, 0);
    TRY(arena_enter(work, &source, &list, run->source_offset, run->source_offset + run->length,
                    CHANGE_ADD));
    struct extent_cursor cursor;
    const struct extent *extent;
    extents_start(&cursor, &source.file, run->source_offset, run->source_offset + run->length);
    while (extents_next(&cursor, &extent) > 0)
        TRY(add_slots(work, run, extent, routed));
    return routed->count > 0 && run_end(&routed->items[routed->count - 1]) > run->offset;
}

static int is_foreign(struct work *work, uint64_t id)
{
    struct file_row row;
    const int found = files_get(work->volume->catalog, id, &row);
    return found <= 0 ? found : files_is_foreign(work->volume->catalog, &row);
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
    if (!foreign && !through_arena)
        return runs_push(routed, *run);
    const int done = foreign || whole.length == 0 ? 0 : go_through_arena(target, &whole, routed);
    if (done != 0)
        return MIN(done, 0);
    TRY(arena_enter(work, &target->handle, &target->list, whole.offset, run_end(&whole),
                    CHANGE_ADD));
    if (foreign)
        TRY(marks_add(target->marks, work->volume, MARK_REQUESTED, run->source, whole.source_offset,
                      whole.length));
    /* A short last block has no other way. */
    return through_arena ? 0 : runs_push(routed, run_clip(run, run_end(&whole), UINT64_MAX));
}

int route_runs(struct target *target)
{
    if (!target->work->volume->is_shared || target->refusal != SKIP_NONE)
        return 0;
    struct runs *routed = &target->spare;
    routed->count = 0;
    for (size_t i = 0; i < target->matched.count; i++)
        TRY(route_run(target, &target->matched.items[i], routed));
    runs_swap(&target->matched, routed);
    return 0;
}
