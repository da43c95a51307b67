#include "index/gc/collect.h"

#include "index/arena/arena.h"
#include "index/dedupe/price.h"
#include "index/dedupe/quota.h"
#include "index/dedupe/rewrite.h"
#include "index/gc/backlog.h"
#include "index/gc/compact.h"
#include "index/gc/ctx.h"
#include "lib/base/io.h"
#include "lib/base/stop.h"
#include "lib/fs/btrfs_quota.h"
#include "lib/state/deferred.h"
#include "lib/state/postponed.h"
#include "lib/state/totals.h"

/* The most slots that are released, or looked at, between two checks for a stop. */
#define STRETCH_MAX 8192

static struct sorter *new_candidates(const struct gc_ctx *ctx)
{
    return sorter_new(ctx->volume->paths.state, env_sort_memory(ctx->env) / 16);
}

static int release_garbage(struct gc_ctx *ctx, struct sorter *garbage, struct sorter *gc_candidates)
{
    uint64_t start = 0;
    uint64_t count = 0;
    uint64_t done = 0;
    TRY(sorter_seek(garbage, 0));
    for (const struct tuple *slot; (slot = sorter_peek(garbage)); done++) {
        if (count > 0 && (slot->word[0] != start + count || count == STRETCH_MAX)) {
            TRY(arena_release(ctx->arena, start, count, gc_candidates));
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
    return count > 0 ? arena_release(ctx->arena, start, count, gc_candidates) : 0;
}

/* Adds each disk extent under the blocks that would be worth compacting if this piece were its only
 * reference. */
static int add_candidates_in(struct gc_ctx *ctx, uint64_t start, uint64_t count,
                             struct sorter *gc_candidates)
{
    const uint64_t offset = volume_offset(ctx->volume, start);
    struct handle *file;
    int cause;
    const int opened = handle_borrow(ctx->files, location_file(start), &file, &cause);
    if (opened <= 0)
        return opened;
    struct extent_cursor cursor;
    const struct extent *extent;
    extents_start(&cursor, &file->file, offset, offset + count * volume_block_size(ctx->volume));
    int more;
    while ((more = extents_next(&cursor, &extent)) > 0)
        if (price_allows_sharing(
                (struct extent_change){.freed = extent->disk_extent.disk_size,
                                       .rewritten = extent_disk_bytes(extent, extent->length)}))
            TRY(gc_candidates_add(gc_candidates, extent));
    if (more == 0 || is_fatal(more))
        return more;
    task_skip(ctx->task, SKIP_UNREADABLE, file->path ? file->path : arena_name(file->row.id), more);
    /* Schedules a sweep, which finds what was missed here. */
    return totals_add_gc_backlog(ctx->volume->catalog, GC_BACKLOG_FULL);
}

static int add_lost_ref_candidates(struct gc_ctx *ctx, struct sorter *lost_ref_blocks,
                                   struct sorter *gc_candidates)
{
    TRY(sorter_seek(lost_ref_blocks, 0));
    for (uint64_t done = 0; sorter_peek(lost_ref_blocks);) {
        const uint64_t start = sorter_peek(lost_ref_blocks)->word[0];
        uint64_t count = 0;
        for (; count < STRETCH_MAX && sorter_peek(lost_ref_blocks) &&
               (count == 0 || sorter_peek(lost_ref_blocks)->word[0] == start + count);
             count++)
            TRY(sorter_advance(lost_ref_blocks));
        TRY(add_candidates_in(ctx, start, count, gc_candidates));
        TRY(task_step(ctx->task, done += count, sorter_count(lost_ref_blocks)));
    }
    return 0;
}

static int release_and_compact(struct gc_ctx *ctx, const struct findings *findings)
{
    AUTO_SORTER struct sorter *gc_candidates = new_candidates(ctx);
    if (!gc_candidates)
        return -ENOMEM;
    task_begin(ctx->task, "Collecting garbage", false);
    TRY(release_garbage(ctx, findings->garbage, gc_candidates));
    if (findings->lost_ref_blocks)
        TRY(add_lost_ref_candidates(ctx, findings->lost_ref_blocks, gc_candidates));
    return compact_disk_extents(ctx, gc_candidates);
}

/* A stop loses the candidates for compaction. A sweep finds them again. */
static int schedule_sweep_if_stopped(struct gc_ctx *ctx, int result)
{
    if (result == -ECANCELED && ctx->volume->paths.fs.can_search_tree)
        TRY(totals_add_gc_backlog(ctx->volume->catalog, GC_BACKLOG_FULL));
    return result;
}

int collect_findings(struct gc_ctx *ctx, const struct findings *findings)
{
    return schedule_sweep_if_stopped(ctx, release_and_compact(ctx, findings));
}

int collect_postponed(struct gc_ctx *ctx)
{
    AUTO_SORTER struct sorter *gc_candidates = new_candidates(ctx);
    if (!gc_candidates)
        return -ENOMEM;
    uint64_t circumstances;
    const int has_any = postponed_has_any(ctx->volume->catalog);
    if (has_any <= 0)
        return has_any;
    TRY(gc_circumstances(ctx->volume, ctx->env->scope, &circumstances));
    TRY(postponed_take(ctx->volume->catalog, circumstances, gc_candidates));
    return schedule_sweep_if_stopped(ctx, compact_disk_extents(ctx, gc_candidates));
}

static int sweep_extent(struct gc_ctx *ctx, uint64_t id, const struct extent *extent,
                        struct sorter *gc_candidates)
{
    const uint64_t size = volume_block_size(ctx->volume);
    if (extent->flags & EXTENT_REFLINKED)
        return gc_candidates_add(gc_candidates, extent);
    const uint64_t first = extent->offset / size;
    return arena_release(ctx->arena, location_make(id, first),
                         divide_up(extent_end(extent), size) - first, NULL);
}

static int sweep_arena(struct gc_ctx *ctx, uint64_t id, struct sorter *gc_candidates)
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
        TRY(sweep_extent(ctx, id, extent, gc_candidates));
        TRY(task_step(ctx->task, extent_end(extent), size));
    }
    return more;
}

int collect_sweep(struct gc_ctx *ctx)
{
    AUTO_SORTER struct sorter *gc_candidates = new_candidates(ctx);
    if (!gc_candidates)
        return -ENOMEM;
    task_begin(ctx->task, "Sweeping the arena", true);
    for (uint64_t id = FIRST_ARENA; is_arena(id); id++)
        if (volume_has_arena(ctx->volume, id))
            TRY(sweep_arena(ctx, id, gc_candidates));
    /* A qgroup may have room by now. And quotas keep some reflinked extents out of the arena, so
     * only the postponed list has those. */
    const int mode = quota_mode(ctx->quota);
    TRY(mode > QUOTA_OFF ? postponed_take(ctx->volume->catalog, POSTPONED_TAKE_ALL, gc_candidates)
                         : mode);
    TRY(compact_disk_extents(ctx, gc_candidates));
    TRY(deferred_recheck(ctx->volume->catalog)); /* references have been dropped */
    return totals_clear_gc_backlog(ctx->volume->catalog);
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
        TRY(*any ? 0 : volume_begin_changes(volume));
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
