#include "index/arena/route.h"

#include "index/arena/arena.h"
#include "index/arena/ctx.h"
#include "lib/state/extent_cache.h"
#include "lib/task/extent_lookup.h"
#include "lib/task/file_cache.h"

static int add_slots(struct arena_ctx *ctx, const struct dedupe_range *range,
                     const struct extent *extent, struct range_list *routed)
{
    const uint64_t end = MIN(extent_end(extent), range->source_offset + range->length);
    for (uint64_t start = MAX(extent->offset, range->source_offset); start < end;) {
        const struct cached_extent wanted = cached_extent_in(extent, NO_FILE, start, end);
        struct cached_extent held;
        const int found = extent_cache_find(ctx->files, true, &wanted, &held);
        if (found <= 0)
            return found;
        start += held.physical - wanted.physical;
        TRY(ranges_push(routed, (struct dedupe_range){
                                    range->offset + (start - range->source_offset), held.length,
                                    held.offset, (uint32_t)held.file, range->flags}));
        start += held.length;
    }
    return 0;
}

int arena_route(struct arena_ctx *ctx, const struct dedupe_range *range, struct range_list *routed,
                int *map_error)
{
    *map_error = 0;
    CLEANUP(handle_close) struct handle source = HANDLE_INIT;
    struct list_editor list = {.catalog = ctx->volume->catalog};
    int cause;
    const int opened = range->source == ctx->last_refused
                           ? 0
                           : handle_open_source(ctx->files, range->source, &source, &cause);
    if (opened <= 0 || source.is_opted_out)
        return MIN(opened, 0);
    TRY(arena_enter(ctx, &source, &list, range->source_offset, range->source_offset + range->length,
                    CHANGE_ADD, map_error));
    if (*map_error < 0)
        return 1;
    struct extent_cursor cursor;
    const struct extent *extent;
    extents_start(&cursor, &source.file, range->source_offset,
                  range->source_offset + range->length);
    int more;
    while ((more = extents_next(&cursor, &extent)) > 0)
        TRY(add_slots(ctx, range, extent, routed));
    *map_error = more;
    if (more < 0)
        return is_fatal(more) ? more : 1;
    return routed->count > 0 && range_end(&routed->items[routed->count - 1]) > range->offset;
}
