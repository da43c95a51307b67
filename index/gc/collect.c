#include "index/gc/collect.h"

#include "index/arena/arena.h"
#include "index/dedupe/transfer.h"
#include "index/gc/backlog.h"
#include "index/gc/compact.h"
#include "lib/base/io.h"
#include "lib/base/stop.h"
#include "lib/state/postponed.h"
#include "lib/state/totals.h"

/* The most slots that are released, or looked at, between two checks for a stop. */
#define STRETCH_MAX 8192

static struct sorter *new_candidates(const struct work *work)
{
    return sorter_new(work->volume->paths.state, work_sort_memory(work) / 16);
}

static int release_garbage(struct work *work, struct sorter *garbage, struct sorter *gc_candidates)
{
    uint64_t start = 0;
    uint64_t count = 0;
    uint64_t done = 0;
    TRY(sorter_seek(garbage, 0));
    for (const struct tuple *slot; (slot = sorter_peek(garbage)); done++) {
        if (count > 0 && (slot->word[0] != start + count || count == STRETCH_MAX)) {
            TRY(arena_release(work, start, count, gc_candidates));
            TRY(work_step(work, done, sorter_count(garbage)));
            count = 0;
        }
        /* If this batch was run before, the slot may have been given out again. */
        uint64_t hash;
        TRY(editor_get(&work->volume->slots, slot->word[0], &hash));
        if (hash == slot->word[1] && count++ == 0)
            start = slot->word[0];
        TRY(sorter_advance(garbage));
    }
    return count > 0 ? arena_release(work, start, count, gc_candidates) : 0;
}

static int add_candidates_in(struct work *work, uint64_t start, uint64_t count,
                             struct sorter *gc_candidates)
{
    const uint64_t offset = volume_offset(work->volume, start);
    struct handle *file;
    int cause;
    const int opened = handle_borrow(work, location_file(start), &file, &cause);
    if (opened <= 0)
        return opened;
    struct extent_cursor cursor;
    const struct extent *extent;
    extents_start(&cursor, &file->file, offset, offset + count * volume_block_size(work->volume));
    int more;
    while ((more = extents_next(&cursor, &extent)) > 0)
        if (rewrite_pays(extent->disk_extent.disk_size,
                         extent->length)) /* were this all that is used */
            TRY(gc_candidates_add(gc_candidates, extent));
    if (more == 0 || is_fatal(more))
        return more;
    work_skip(work, SKIP_UNREADABLE, file->path ? file->path : arena_name(file->row.id), more);
    return totals_add_gc_backlog(work->volume->catalog,
                                 GC_BACKLOG_FULL); /* a sweep finds what was missed */
}

static int add_lost_ref_candidates(struct work *work, struct sorter *lost_ref_blocks,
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
        TRY(add_candidates_in(work, start, count, gc_candidates));
        TRY(work_step(work, done += count, sorter_count(lost_ref_blocks)));
    }
    return 0;
}

static int act_on(struct work *work, const struct findings *findings)
{
    AUTO_SORTER struct sorter *gc_candidates = new_candidates(work);
    if (!gc_candidates)
        return -ENOMEM;
    work_begin(work, "Collecting garbage", false);
    TRY(release_garbage(work, findings->garbage, gc_candidates));
    if (findings->lost_ref_blocks)
        TRY(add_lost_ref_candidates(work, findings->lost_ref_blocks, gc_candidates));
    return compact_disk_extents(work, gc_candidates);
}

/* Suspects that a stop loses are found again by a sweep. */
static int owe_if_stopped(struct work *work, int result)
{
    if (result == -ECANCELED && work->volume->paths.fs.exact)
        TRY(totals_add_gc_backlog(work->volume->catalog, GC_BACKLOG_FULL));
    return result;
}

int collect_findings(struct work *work, const struct findings *findings)
{
    return owe_if_stopped(work, act_on(work, findings));
}

int collect_postponed(struct work *work)
{
    AUTO_SORTER struct sorter *gc_candidates = new_candidates(work);
    if (!gc_candidates)
        return -ENOMEM;
    uint64_t circumstances;
    const int has_any = postponed_has_any(work->volume->catalog);
    if (has_any <= 0)
        return has_any;
    TRY(gc_circumstances(work->volume, work->scope, &circumstances));
    TRY(postponed_take(work->volume->catalog, circumstances, gc_candidates));
    return owe_if_stopped(work, compact_disk_extents(work, gc_candidates));
}

static int sweep_extent(struct work *work, uint64_t id, const struct extent *extent,
                        struct sorter *gc_candidates)
{
    const uint64_t size = volume_block_size(work->volume);
    if (extent->flags & EXTENT_REFLINKED)
        return gc_candidates_add(gc_candidates, extent);
    const uint64_t first = extent->offset / size;
    return arena_release(work, location_make(id, first),
                         divide_up(extent_end(extent), size) - first, NULL);
}

static int sweep_arena(struct work *work, uint64_t id, struct sorter *gc_candidates)
{
    const struct fs_file *arena;
    uint64_t size = 0;
    TRY(volume_arena(work->volume, id, &arena));
    TRY(io_size(arena->fd, &size));
    struct extent_cursor cursor;
    const struct extent *extent;
    int more;
    extents_start(&cursor, arena, 0, size);
    while ((more = extents_next(&cursor, &extent)) > 0) {
        TRY(sweep_extent(work, id, extent, gc_candidates));
        TRY(work_step(work, extent_end(extent), size));
    }
    return more;
}

int collect_thoroughly(struct work *work)
{
    AUTO_SORTER struct sorter *gc_candidates = new_candidates(work);
    if (!gc_candidates)
        return -ENOMEM;
    work_begin(work, "Sweeping the arena", true);
    for (uint64_t id = FIRST_ARENA; is_arena(id); id++)
        if (volume_has_arena(work->volume, id))
            TRY(sweep_arena(work, id, gc_candidates));
    /* A tenant may have made room, and quotas keep some shared extents out of the arena. */
    const int mode = quota_mode(work);
    TRY(mode > QUOTA_OFF ? postponed_take(work->volume->catalog, POSTPONED_TAKE_ALL, gc_candidates)
                         : mode);
    TRY(compact_disk_extents(work, gc_candidates));
    return totals_clear_gc_backlog(work->volume->catalog);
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

int collect_urgently(struct volume *volume)
{
    bool any = false;
    for (uint64_t id = FIRST_ARENA; is_arena(id); id++)
        if (volume_has_arena(volume, id))
            TRY(punch_unreferenced(volume, id, &any));
    return any;
}
