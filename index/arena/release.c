/* Releasing slots with FALLOC_FL_PUNCH_HOLE. The filesystem then frees the blocks to which a slot
 * was the last reference. The join finds the unused slots, and gc/collect.c passes them here. */
#include "index/arena/ctx.h"
#include "lib/base/io.h"
#include "lib/state/disk_extents.h"
#include "lib/state/extent_cache.h"
#include "lib/state/free_slots.h"
#include "lib/task/reflinked_ranges.h"

/* Each of these adds to the statistics what dropping `length` bytes of the arena's extent frees.
 * It returns false if that may be nothing, because of other references. */
static bool count_blocks(struct stats *stats, const struct extent *extent, uint64_t length)
{
    const bool is_last = !(extent->flags & EXTENT_REFLINKED);
    if (is_last)
        stats->bytes_collected += (int64_t)MIN(extent->disk_extent.disk_size, length);
    else /* on OCFS2, FIEMAP_EXTENT_SHARED never clears */
        stats->bytes_maybe_freed += length;
    return is_last;
}

/* FIEMAP does not tell which other parts of the disk extent are in use. */
static bool count_disk_extent(struct stats *stats, const struct extent *extent, uint64_t length)
{
    const bool is_last = !(extent->flags & EXTENT_REFLINKED) && length == extent->length;
    if (is_last)
        stats->bytes_collected += (int64_t)MIN(extent->disk_extent.disk_size, length);
    stats->bytes_maybe_freed +=
        extent->flags & EXTENT_EXACT ? extent->disk_extent.disk_size : EXTENT_SIZE_MAX;
    return is_last;
}

static __typeof__(count_blocks) *const count_freed[SHARING_MODELS] = {
    [SHARING_BY_BLOCK] = count_blocks,
    [SHARING_BY_DISK_EXTENT] = count_disk_extent,
    [SHARING_BY_REFCOUNT_TREE] = count_blocks,
};

static int count_release(struct arena_ctx *ctx, const struct fs_file *arena, uint64_t start,
                         uint64_t end)
{
    struct extent_cursor cursor;
    const struct extent *extent;
    int more;
    extents_start(&cursor, arena, start, end);
    while ((more = extents_next(&cursor, &extent)) > 0) {
        const uint64_t length = MIN(extent_end(extent), end) - MAX(extent->offset, start);
        if (!count_freed[fs_sharing_model(arena->fs)](&ctx->task->stats, extent, length))
            TRY(disk_extents_note(ctx->volume->catalog, extent));
        else if (ctx->operations->note_freed)
            TRY(ctx->operations->note_freed(ctx->volume->catalog, extent));
    }
    return more;
}

/* FALLOC_FL_PUNCH_HOLE comes before the commit that records it: see lib/state/clean_marker.h. */
static int punch(struct volume *volume, uint64_t id, uint64_t offset, uint64_t length)
{
    TRY(volume_begin_changes(volume));
    volume->arena_changed[id - FIRST_ARENA] = true;
    return io_punch(volume->arenas[id - FIRST_ARENA].fd, offset, length);
}

static int punch_nothing(struct volume *volume, uint64_t id, uint64_t offset, uint64_t length)
{
    (void)volume, (void)id, (void)offset, (void)length;
    return 0;
}

const struct arena_operations arena_real = {punch, NULL};
const struct arena_operations arena_dry_run = {punch_nothing, disk_extents_note_counted};

int arena_release(struct arena_ctx *ctx, uint64_t start, uint64_t count)
{
    struct volume *volume = ctx->volume;
    const uint64_t id = location_file(start);
    const uint64_t offset = volume_offset(volume, start);
    const uint64_t length = count * volume_block_size(volume);
    const struct fs_file *arena;
    TRY(volume_arena(volume, id, &arena));
    TRY(catalog_hold(volume->catalog)); /* no other host may be giving out these slots */
    TRY(reflinked_hand_over(ctx->task, start, start + count));
    TRY(count_release(ctx, arena, offset, offset + length));
    TRY(ctx->operations->punch(volume, id, offset, length));
    TRY(extent_cache_drop(volume->catalog, id, offset, offset + length));
    uint64_t freed = 0; /* adjacent, and not yet given back */
    for (uint64_t slot = start; slot < start + count; slot++) {
        uint64_t hash;
        TRY(editor_get(&volume->slots, slot, &hash));
        if (hash == HASH_NONE)
            TRY(slots_free(volume->catalog, slot - freed, freed));
        else
            TRY(arena_log_slot(volume, CHANGE_REMOVE, slot, hash));
        freed = hash == HASH_NONE ? 0 : freed + 1;
    }
    ctx->task->stats.bytes_released += length;
    return slots_free(volume->catalog, start + count - freed, freed);
}

int arena_verify(struct arena_ctx *ctx, uint64_t start, uint64_t count)
{
    CLEANUP(handle_close) struct handle arena = HANDLE_INIT;
    int cause;
    TRY(handle_open(ctx->files, location_file(start), &arena, &cause));
    for (uint64_t slot = start; slot < start + count; slot++) {
        uint64_t hash;
        TRY(editor_get(&ctx->volume->slots, slot, &hash));
        const int is_valid =
            hash == HASH_NONE ? 1
                              : handle_block_matches(ctx->env, &arena, location_block(slot), hash);
        TRY(is_valid);
        if (!is_valid)
            TRY(arena_release(ctx, slot, 1));
    }
    return 0;
}
