#include "index/arena/arena.h"

#include "index/arena/ctx.h"
#include "index/arena/gaps.h"
#include "index/dedupe/call.h"
#include "index/dedupe/quota.h"
#include "lib/base/io.h"
#include "lib/fs/remap.h"
#include "lib/state/extent_cache.h"
#include "lib/state/free_slots.h"
#include "lib/task/extent_lookup.h"
#include "lib/task/open_files.h"

/* A range of a file on its way into the arena. */
struct insertion {
    struct arena_ctx *ctx;
    const struct handle *file;
    struct list_editor *list;
    const struct fs_file *arena;
    enum change_kind kind;
    uint64_t end;         /* of the range, in bytes */
    uint64_t first, next; /* the first slot that was taken, and the first that is still unused */
    uint64_t limit;       /* the end of the slots that were taken */
    int map_error;        /* of FIEMAP on the file */
};

int arena_log_slot(struct volume *volume, enum change_kind kind, uint64_t slot, uint64_t hash)
{
    TRY(editor_set(&volume->slots, slot, kind == CHANGE_REMOVE ? HASH_NONE : hash));
    return writelog_append(&volume->log, kind, slot, hash);
}

static int note_slots(struct insertion *insertion, uint64_t start, uint64_t count)
{
    struct volume *volume = insertion->ctx->volume;
    const uint64_t first = volume_location(volume, insertion->file->row.id, start);
    for (uint64_t i = 0; i < count; i++) {
        uint64_t entry;
        TRY(editor_get(insertion->list, first + i, &entry));
        TRY(arena_log_slot(volume, insertion->kind, insertion->next++, entry_hash(entry)));
    }
    return 0;
}

/* Clones the blocks that start between the bytes `start` and `end` of one extent. */
static int clone_blocks(struct insertion *insertion, const struct extent *extent, uint64_t start,
                        uint64_t end)
{
    struct arena_ctx *ctx = insertion->ctx;
    const struct handle *file = insertion->file;
    struct volume *volume = ctx->volume;
    const uint64_t size = volume_block_size(volume);
    const uint64_t id = FIRST_ARENA + file->nocow_class;
    start = align_up(start, size);
    if (start >= end || ctx->last_refused == file->row.id)
        return 0;
    if (!insertion->first) {
        const uint64_t most = (insertion->end - start) / size;
        TRY(arena_begin_cloning(volume));
        const int taken = slots_take(volume->catalog, id, most, &insertion->first);
        if (taken <= 0)
            return taken;
        insertion->next = insertion->first;
        insertion->limit = insertion->first + most;
    }
    const struct remap remap = {file->file.fd, start, insertion->arena->fd,
                                volume_offset(volume, insertion->next),
                                align_up(end, size) - start};
    volume->arena_changed[file->nocow_class] = true;
    const int result = call_remap(ctx->dedupe, REMAP_CLONE, &remap);
    if (result == -EOPNOTSUPP) {
        ctx->last_refused = file->row.id;
        task_skip(ctx->task, SKIP_INCOMPATIBLE, file->path, result);
    }
    if (result < 0) {
        /* A failed FICLONERANGE may have filled some of the slots. */
        TRY(io_punch(remap.destination, remap.destination_offset, remap.length));
        return task_tolerate(ctx->task, "clone into the arena", result);
    }
    struct cached_extent cached = cached_extent_in(extent, id, start, end);
    cached.offset = remap.destination_offset;
    TRY(extent_cache_add(volume->catalog, &cached));
    return note_slots(insertion, start, remap.length / size);
}

/* Clones the parts of an extent that the extent cache does not find in the arena already. */
static int enter_extent(struct insertion *insertion, const struct extent *extent, uint64_t start,
                        uint64_t end)
{
    while (start < end) {
        const struct cached_extent wanted = cached_extent_in(extent, NO_FILE, start, end);
        struct cached_extent held;
        const int found = extent_cache_find(insertion->ctx->files, true, &wanted, &held);
        TRY(found);
        const uint64_t gap_end = found ? start + (held.physical - wanted.physical) : end;
        TRY(clone_blocks(insertion, extent, start, gap_end));
        start = found ? gap_end + held.length : end;
    }
    return 0;
}

/* Lets the extent cache trust the slots that this pass has just filled. Checking them with FIEMAP
 * would take as long on XFS as the sharing itself. */
static void note_fresh(struct volume *volume, uint64_t start, uint64_t end)
{
    if (volume->mode->has_remote_index)
        return;
    if (start != volume->fresh_slots_end)
        volume->fresh_slots_start = start;
    volume->fresh_slots_end = end;
}

static int enter_range(struct insertion *insertion, uint64_t start)
{
    struct arena_ctx *ctx = insertion->ctx;
    struct extent_cursor cursor;
    const struct extent *extent;
    extents_start(&cursor, &insertion->file->file, start, insertion->end);
    int more;
    while ((more = extents_next(&cursor, &extent)) > 0)
        if (!(extent->flags & EXTENT_UNUSABLE))
            TRY(enter_extent(insertion, extent, MAX(extent->offset, start),
                             MIN(extent_end(extent), insertion->end)));
    insertion->map_error = more;
    if (!insertion->first)
        return 0;
    TRY(slots_free(ctx->volume->catalog, insertion->next, insertion->limit - insertion->next));
    /* FICLONERANGE compares nothing, so after a write to the file a slot may hold anything. */
    if (handle_is_current(insertion->file)) {
        note_fresh(ctx->volume, insertion->first, insertion->next);
        return 0;
    }
    return arena_verify(ctx, insertion->first, insertion->next - insertion->first);
}

/* The end of the stretch of indexed blocks, or of other blocks, that starts at `start`. */
static int stretch_end(const struct insertion *insertion, uint64_t start, uint64_t end,
                       bool *indexed, uint64_t *reached)
{
    const struct volume *volume = insertion->ctx->volume;
    for (*reached = start; *reached < end; *reached += volume_block_size(volume)) {
        uint64_t entry;
        TRY(editor_get(insertion->list, volume_location(volume, insertion->file->row.id, *reached),
                       &entry));
        if (*reached > start && entry_is_indexed(entry) != *indexed)
            break;
        *indexed = entry_is_indexed(entry);
    }
    return 0;
}

int arena_enter(struct arena_ctx *ctx, const struct handle *file, struct list_editor *list,
                uint64_t start, uint64_t end, enum change_kind kind, int *map_error)
{
    const uint64_t size = volume_block_size(ctx->volume);
    const struct fs_file *arena;
    *map_error = 0;
    if (ctx->env->policy.leaves_arena || open_files_is_busy(ctx->env, ctx->task, file->file.fd))
        return 0;
    const int allowed = quota_allows_arena(ctx->quota, file->row.subvolume);
    if (allowed <= 0)
        return allowed;
    TRY(volume_arena(ctx->volume, FIRST_ARENA + file->nocow_class, &arena));
    /* The kernel reflinks a short last block only where it ends both files. */
    end = align_down(end, size);
    for (start = align_up(start, size); start < end;) {
        struct insertion insertion = {
            .ctx = ctx, .file = file, .list = list, .arena = arena, .kind = kind};
        bool indexed = false;
        TRY(stretch_end(&insertion, start, MIN(end, start + REMAP_LENGTH_MAX), &indexed,
                        &insertion.end));
        if (indexed)
            TRY(enter_range(&insertion, start));
        *map_error = insertion.map_error;
        if (*map_error < 0)
            return is_fatal(*map_error) ? *map_error : 0;
        start = insertion.end;
    }
    return 0;
}
