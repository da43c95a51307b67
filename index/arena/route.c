#include "index/arena/route.h"

#include "index/arena/arena.h"
#include "lib/state/handle.h"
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

int arena_route(struct work *work, const struct run *run, struct runs *routed)
{
    CLEANUP(handle_close) struct handle source = HANDLE_INIT;
    struct list_editor list = {.catalog = work->volume->catalog};
    int cause;
    const int opened = run->source == work->last_refused
                           ? 0
                           : handle_open_source(work, run->source, &source, &cause);
    if (opened <= 0 || source.is_opted_out)
        return MIN(opened, 0);
    const int entered = arena_enter(work, &source, &list, run->source_offset,
                                    run->source_offset + run->length, CHANGE_ADD);
    if (entered != 0)
        return entered < 0 ? entered : ROUTE_UNMAPPED;
    struct extent_cursor cursor;
    const struct extent *extent;
    extents_start(&cursor, &source.file, run->source_offset, run->source_offset + run->length);
    int more;
    while ((more = extents_next(&cursor, &extent)) > 0)
        TRY(add_slots(work, run, extent, routed));
    if (more < 0)
        return is_fatal(more) ? more : ROUTE_UNMAPPED;
    return routed->count > 0 && run_end(&routed->items[routed->count - 1]) > run->offset;
}
