#include "index/arena/arena.h"

#include "index/arena/gaps.h"
#include "index/dedupe/call.h"
#include "lib/base/io.h"
#include "lib/fs/remap.h"
#include "lib/state/extent_cache.h"
#include "lib/state/free_slots.h"

/* A range of a file on its way into the arena. */
struct entrance {
    struct work *work;
    const struct handle *file;
    struct list_editor *list;
    const struct fs_file *arena;
    enum change_kind kind;
    uint64_t end;         /* of the range, in bytes */
    uint64_t first, next; /* the first slot that was taken, and the first that is still unused */
    uint64_t limit;
    int map_error; /* of FIEMAP on the file */
};

static int log_slot(struct volume *volume, enum change_kind kind, uint64_t slot, uint64_t hash)
{
    TRY(editor_set(&volume->slots, slot, kind == CHANGE_REMOVE ? HASH_NONE : hash));
    return writelog_append(&volume->log, kind, slot, hash);
}

static int note_slots(struct entrance *entrance, uint64_t start, uint64_t count)
{
    struct volume *volume = entrance->work->volume;
    const uint64_t first = volume_location(volume, entrance->file->row.id, start);
    for (uint64_t i = 0; i < count; i++) {
        uint64_t entry;
        TRY(editor_get(entrance->list, first + i, &entry));
        TRY(log_slot(volume, entrance->kind, entrance->next++, entry_hash(entry)));
    }
    return 0;
}

/* Clones the blocks that start between the bytes `start` and `end` of one extent. */
static int clone_blocks(struct entrance *entrance, const struct extent *extent, uint64_t start,
                        uint64_t end)
{
    struct volume *volume = entrance->work->volume;
    const uint64_t size = volume_block_size(volume);
    const uint64_t id = FIRST_ARENA + entrance->file->nocow_class;
    start = align_up(start, size);
    if (start >= end || entrance->work->last_refused == entrance->file->row.id)
        return 0;
    if (!entrance->first) {
        const uint64_t most = (entrance->end - start) / size;
        TRY(arena_begin_cloning(volume));
        const int taken = slots_take(volume->catalog, id, most, &entrance->first);
        if (taken <= 0)
            return taken;
        entrance->next = entrance->first;
        entrance->limit = entrance->first + most;
    }
    const struct remap remap = {entrance->file->file.fd, start, entrance->arena->fd,
                                volume_offset(volume, entrance->next), align_up(end, size) - start};
    volume->arena_changed[entrance->file->nocow_class] = true;
    const int result = work_remap(entrance->work, REMAP_CLONE, &remap);
    if (result == -EOPNOTSUPP && entrance->work->last_refused != entrance->file->row.id) {
        entrance->work->last_refused = entrance->file->row.id;
        work_skip(entrance->work, SKIP_INCOMPATIBLE, entrance->file->path, result);
    }
    if (result < 0) {
        /* It may have got part of the way. */
        TRY(io_punch(remap.destination, remap.destination_offset, remap.length));
        return work_tolerate(entrance->work, "clone into the arena", result);
    }
    struct cached_extent cached = cached_extent_in(extent, id, start, end);
    cached.offset = remap.destination_offset;
    TRY(extent_cache_add(volume->catalog, &cached));
    return note_slots(entrance, start, remap.length / size);
}

static int enter_extent(struct entrance *entrance, const struct extent *extent, uint64_t start,
                        uint64_t end)
{
    while (start < end) {
        const struct cached_extent wanted = cached_extent_in(extent, NO_FILE, start, end);
        struct cached_extent held;
        const int found = extent_cache_find(entrance->work, true, &wanted, &held);
        TRY(found);
        const uint64_t gap_end = found ? start + (held.physical - wanted.physical) : end;
        TRY(clone_blocks(entrance, extent, start, gap_end));
        start = found ? gap_end + held.length : end;
    }
    return 0;
}

/* Their places need no proof, which on XFS would take as long as the sharing itself. */
static void note_fresh(struct work *work, uint64_t start, uint64_t end)
{
    if (work->volume->is_clustered)
        return;
    if (start != work->fresh_slots_end)
        work->fresh_slots_start = start;
    work->fresh_slots_end = end;
}

static int enter_range(struct entrance *entrance, uint64_t start)
{
    struct extent_cursor cursor;
    const struct extent *extent;
    extents_start(&cursor, &entrance->file->file, start, entrance->end);
    int more;
    while ((more = extents_next(&cursor, &extent)) > 0)
        if (!(extent->flags & EXTENT_UNUSABLE))
            TRY(enter_extent(entrance, extent, MAX(extent->offset, start),
                             MIN(extent_end(extent), entrance->end)));
    entrance->map_error = more;
    if (!entrance->first)
        return 0;
    TRY(slots_give_back(entrance->work->volume->catalog, entrance->next,
                        entrance->limit - entrance->next));
    /* A clone compares nothing, so after a write to the file a slot may hold anything. */
    if (handle_is_current(entrance->file)) {
        note_fresh(entrance->work, entrance->first, entrance->next);
        return 0;
    }
    return arena_verify(entrance->work, entrance->first, entrance->next - entrance->first);
}

/* The end of the stretch of indexed blocks, or of other blocks, that starts at `start`. */
static int stretch_end(const struct entrance *entrance, uint64_t start, uint64_t end, bool *indexed,
                       uint64_t *reached)
{
    const struct volume *volume = entrance->work->volume;
    for (*reached = start; *reached < end; *reached += volume_block_size(volume)) {
        uint64_t entry;
        TRY(editor_get(entrance->list, volume_location(volume, entrance->file->row.id, *reached),
                       &entry));
        if (*reached > start && entry_is_indexed(entry) != *indexed)
            break;
        *indexed = entry_is_indexed(entry);
    }
    return 0;
}

int arena_enter(struct work *work, const struct handle *file, struct list_editor *list,
                uint64_t start, uint64_t end, enum change_kind kind)
{
    const uint64_t size = volume_block_size(work->volume);
    const struct fs_file *arena;
    if (request_is_barred(work, file->file.fd))
        return 0;
    const int allowed = quota_allows_arena(work, file->row.subvolume);
    if (allowed <= 0)
        return allowed;
    TRY(volume_arena(work->volume, FIRST_ARENA + file->nocow_class, &arena));
    /* A short last block can be shared only where it ends a file. */
    end = align_down(end, size);
    for (start = align_up(start, size); start < end;) {
        struct entrance entrance = {
            .work = work, .file = file, .list = list, .arena = arena, .kind = kind};
        bool indexed = false;
        TRY(stretch_end(&entrance, start, MIN(end, start + REMAP_LENGTH_MAX), &indexed,
                        &entrance.end));
        if (indexed)
            TRY(enter_range(&entrance, start));
        if (entrance.map_error < 0)
            return is_fatal(entrance.map_error) ? entrance.map_error : -entrance.map_error;
        start = entrance.end;
    }
    return 0;
}

int gc_candidates_add(struct sorter *gc_candidates, const struct extent *extent)
{
    if (!gc_candidates || !(extent->flags & EXTENT_EXACT))
        return 0;
    return sorter_add(gc_candidates, extent->disk_extent.address, extent->disk_extent.disk_size,
                      extent->disk_extent.size);
}

static int reckon_release(struct work *work, const struct fs_file *arena, uint64_t start,
                          uint64_t end, struct sorter *gc_candidates)
{
    const bool whole = (fs_sharing_model(arena->fs) == SHARING_BY_DISK_EXTENT);
    struct extent_cursor cursor;
    const struct extent *extent;
    int more;
    extents_start(&cursor, arena, start, end);
    while ((more = extents_next(&cursor, &extent)) > 0) {
        const uint64_t length = MIN(extent_end(extent), end) - MAX(extent->offset, start);
        if (!(extent->flags & EXTENT_REFLINKED) && (!whole || length == extent->length))
            work->stats.bytes_collected += (int64_t)MIN(extent->disk_extent.disk_size, length);
        else
            TRY(gc_candidates_add(gc_candidates, extent));
        if (whole) /* what else of the allocation is in use cannot be told from here */
            work->stats.bytes_in_doubt +=
                extent->flags & EXTENT_EXACT ? extent->disk_extent.disk_size : EXTENT_SIZE_MAX;
        else if (extent->flags & EXTENT_REFLINKED) /* on OCFS2 the flag never clears */
            work->stats.bytes_in_doubt += length;
    }
    return more;
}

int arena_release(struct work *work, uint64_t start, uint64_t count, struct sorter *gc_candidates)
{
    struct volume *volume = work->volume;
    const uint64_t id = location_file(start);
    const uint64_t offset = volume_offset(volume, start);
    const uint64_t length = count * volume_block_size(volume);
    const struct fs_file *arena;
    TRY(volume_arena(volume, id, &arena));
    TRY(catalog_hold(volume->catalog)); /* no other host may be giving out these slots */
    TRY(reckon_release(work, arena, offset, offset + length, gc_candidates));
    if (!work->dry_run) {
        TRY(volume_begin_changes(volume));
        volume->arena_changed[id - FIRST_ARENA] = true;
        TRY(io_punch(arena->fd, offset, length));
    }
    TRY(extent_cache_drop(volume->catalog, id, offset, offset + length));
    uint64_t freed = 0; /* adjacent, and not yet given back */
    for (uint64_t slot = start; slot < start + count; slot++) {
        uint64_t hash;
        TRY(editor_get(&volume->slots, slot, &hash));
        if (hash == HASH_NONE)
            TRY(slots_give_back(volume->catalog, slot - freed, freed));
        else
            TRY(log_slot(volume, CHANGE_REMOVE, slot, hash));
        freed = hash == HASH_NONE ? 0 : freed + 1;
    }
    work->stats.bytes_released += length;
    return slots_give_back(volume->catalog, start + count - freed, freed);
}

int arena_verify(struct work *work, uint64_t start, uint64_t count)
{
    CLEANUP(handle_close) struct handle arena = HANDLE_INIT;
    int cause;
    TRY(handle_open(work, location_file(start), &arena, &cause));
    for (uint64_t slot = start; slot < start + count; slot++) {
        uint64_t hash;
        TRY(editor_get(&work->volume->slots, slot, &hash));
        const int sound =
            hash == HASH_NONE ? 1 : handle_block_has(work, &arena, location_block(slot), hash);
        TRY(sound);
        if (!sound)
            TRY(arena_release(work, slot, 1, NULL));
    }
    return 0;
}
