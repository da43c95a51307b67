#include "index/plan/pieces.h"

#include "index/plan/ctx.h"
#include "lib/state/intent.h"

static int add_piece(struct pieces *pieces, const struct extent *piece)
{
    TRY(array_reserve(&pieces->items, &pieces->capacity, pieces->count + 1, sizeof(*piece)));
    pieces->items[pieces->count++] = *piece;
    return 0;
}

/* The part of an extent around `offset` that could be one disk extent. FIEMAP joins adjacent
 * ones. */
static struct extent likely_disk_extent(const struct extent *extent, uint64_t offset)
{
    struct extent part = *extent;
    if (extent->length <= EXTENT_SIZE_MAX)
        return part;
    part.offset += align_down(MAX(offset, extent->offset) - extent->offset, EXTENT_SIZE_MAX);
    part.length = MIN(extent_end(extent) - part.offset, EXTENT_SIZE_MAX);
    part.physical = part.disk_extent.address = extent_physical(extent, part.offset);
    part.disk_extent.disk_size = part.disk_extent.size = part.length;
    return part;
}

int pieces_of_extent(struct target *target, const struct extent *extent, uint64_t offset)
{
    const struct extent part = likely_disk_extent(extent, offset);
    target->pieces.count = 0;
    return add_piece(&target->pieces, &part);
}

int pieces_of_adjacent_extents(struct target *target, const struct extent *extent, uint64_t offset)
{
    TRY(pieces_of_extent(target, extent, offset));
    struct pieces *pieces = &target->pieces;
    const struct extent first = pieces->items[0];
    uint64_t end = extent_end(&first);
    struct extent_cursor cursor;
    const struct extent *next;
    extents_start(&cursor, &target->handle.file, end, first.offset + EXTENT_SIZE_MAX);
    while (pieces->count < INTENT_RANGES_MAX) {
        const int found = extents_next(&cursor, &next);
        if (found <= 0 || next->offset != end || next->flags != first.flags ||
            extent_end(next) > first.offset + EXTENT_SIZE_MAX)
            return is_fatal(found) ? found : 0; /* the plan's own cursor meets any other error */
        end = extent_end(next);
        TRY(add_piece(pieces, next));
    }
    return 0;
}

int pieces_of_disk_extent(struct target *target, const struct extent *extent, uint64_t offset)
{
    const struct file_row *row = &target->handle.row;
    const int is_held =
        snapshots_hold(target->ctx->volume, (struct inode_id){row->subvolume, row->inode}, extent);
    TRY(task_tolerate(target->ctx->task, "examine a snapshot", is_held));
    target->is_held = is_held > 0;
    target->pieces.count = 0;
    if (((extent->flags & (EXTENT_EXACT | EXTENT_REFLINKED)) != EXTENT_EXACT && !target->is_held) ||
        extent->length == extent->disk_extent.size)
        return pieces_of_extent(target, extent, offset);
    const uint64_t base = extent->offset - extent->disk_extent.offset; /* it may wrap */
    struct extent_cursor cursor;
    const struct extent *other;
    extents_start(&cursor, &target->handle.file,
                  extent->disk_extent.offset > extent->offset ? 0 : base,
                  base + extent->disk_extent.size);
    bool seen = false;
    int more;
    while ((more = extents_next(&cursor, &other)) > 0) {
        if (other->disk_extent.address != extent->disk_extent.address ||
            other->offset - other->disk_extent.offset != base)
            continue;
        seen |=
            other->offset <= MAX(offset, extent->offset) && extent_end(other) >= extent_end(extent);
        TRY(add_piece(&target->pieces, other));
    }
    target->map_error = more;
    if (seen)
        return 0;
    target->pieces.count = 0; /* the file has changed; FIDEDUPERANGE will tell where */
    return add_piece(&target->pieces, extent);
}
