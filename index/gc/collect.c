#include "index/gc/collect.h"

#include "index/arena/arena.h"
#include "index/gc/ctx.h"
#include "lib/base/io.h"
#include "lib/base/stop.h"
#include "lib/state/clean_marker.h"
#include "lib/state/deferred.h"
#include "lib/state/disk_extents.h"
#include "lib/state/totals.h"

/* The most slots that are released between two checks for a stop. */
#define STRETCH_MAX 8192

int collect_garbage(struct gc_ctx *ctx, struct sorter *garbage)
{
    uint64_t start = 0;
    uint64_t count = 0;
    uint64_t done = 0;
    task_begin(ctx->task, "Collecting garbage", false);
    TRY(sorter_seek(garbage, 0));
    for (const struct tuple *slot; (slot = sorter_peek(garbage)); done++) {
        if (count > 0 && (slot->word[0] != start + count || count == STRETCH_MAX)) {
            TRY(arena_release(ctx->arena, start, count));
            TRY(task_step(ctx->task, done, sorter_count(garbage)));
            count = 0;
        }
        /* If this batch is being replayed, the slot may have been reused. */
        uint64_t hash;
        TRY(editor_get(&ctx->volume->slots, slot->word[0], &hash));
        if (hash == slot->word[1] && count++ == 0)
            start = slot->word[0];
        TRY(sorter_advance(garbage));
    }
    return count > 0 ? arena_release(ctx->arena, start, count) : 0;
}

static int sweep_extent(struct gc_ctx *ctx, uint64_t id, const struct extent *extent)
{
    const uint64_t size = volume_block_size(ctx->volume);
    if (extent->flags & EXTENT_REFLINKED)
        return disk_extents_note(ctx->volume->catalog, extent);
    const uint64_t first = extent->offset / size;
    return arena_release(ctx->arena, location_make(id, first),
                         divide_up(extent_end(extent), size) - first);
}

static int sweep_arena(struct gc_ctx *ctx, uint64_t id)
{
    const struct fs_file *arena;
    uint64_t size = 0;
    TRY(volume_arena(ctx->volume, id, &arena));
    TRY(io_size(arena->fd, &size));
    struct extent_cursor cursor;
    const struct extent *extent;
    int more;
    extents_start(&cursor, arena, 0, size);
    while ((more = extents_next(&cursor, &extent)) > 0) {
        TRY(sweep_extent(ctx, id, extent));
        TRY(task_step(ctx->task, extent_end(extent), size));
    }
    return more;
}

int collect_sweep(struct gc_ctx *ctx)
{
    task_begin(ctx->task, "Sweeping the arena", true);
    for (uint64_t id = FIRST_ARENA; is_arena(id); id++)
        if (volume_has_arena(ctx->volume, id))
            TRY(sweep_arena(ctx, id));
    TRY(deferred_recheck(ctx->volume->catalog)); /* references have been dropped */
    return totals_set_needs_sweep(ctx->volume->catalog, false);
}

static int punch_unreferenced(struct volume *volume, uint64_t id, bool *any)
{
    const struct fs_file *arena;
    struct extent_cursor cursor;
    const struct extent *extent;
    uint64_t size = 0;
    int more;
    TRY(volume_arena(volume, id, &arena));
    TRY(io_size(arena->fd, &size));
    extents_start(&cursor, arena, 0, size);
    while ((more = extents_next(&cursor, &extent)) > 0 && stop_check() == 0) {
        if (extent->flags & EXTENT_REFLINKED)
            continue;
        TRY(*any ? 0 : clean_marker_note_changes(volume->paths.state, volume->host.id));
        TRY(io_punch(arena->fd, extent->offset, extent->length));
        *any = true;
    }
    return MIN(more, 0);
}

int collect_without_catalog(struct volume *volume)
{
    bool any = false;
    for (uint64_t id = FIRST_ARENA; is_arena(id); id++)
        if (volume_has_arena(volume, id))
            TRY(punch_unreferenced(volume, id, &any));
    return any;
}
