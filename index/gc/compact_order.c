#include "index/gc/compact_order.h"

#include "index/gc/ctx.h"

/* The longest range between two pieces that is rewritten to join them. */
#define JOINED_GAP_MAX (64 * KIB)

struct order {
    struct gc_ctx *ctx;
    struct extent_usage *usage;
    struct rewrite *rewrite, *preallocated;
    uint64_t reached;  /* in the disk extent */
    uint64_t length;   /* of the copy */
    uint64_t joinable; /* how many more bytes may be added to join pieces */
    size_t last;       /* the piece of a file that ends the copy, or SIZE_MAX */
    uint64_t checked;  /* the last file that was found changeable */
};

/* Whether it is all of a disk extent that nothing else refers to, so that moving it costs no
 * space. A compressed one may move only to a compressed copy. */
static bool is_private(const struct order *order, const struct extent *extent)
{
    const unsigned allowed = extent_usage_is_compressed(order->usage) ? EXTENT_COMPRESSED : 0;
    return (extent->flags & ~allowed) == EXTENT_EXACT && extent->length == extent->disk_extent.size;
}

/* Returns 1 and their size on disk if private extents fill the range. */
static int is_joinable(const struct order *order, const struct handle *file, uint64_t start,
                       uint64_t end, uint64_t *disk_size)
{
    struct extent_cursor cursor;
    const struct extent *extent;
    int more = 0;
    if (end - start > MIN(order->joinable, JOINED_GAP_MAX))
        return 0;
    extents_start(&cursor, &file->file, start, end);
    while (start < end && (more = extents_next(&cursor, &extent)) > 0 && extent->offset == start &&
           is_private(order, extent)) {
        start = extent_end(extent);
        *disk_size += extent->disk_extent.disk_size;
    }
    return more < 0 ? task_tolerate(order->ctx->task, "list extents", more) : start == end;
}

/* Returns 1 if it has made the last piece longer, up to `end` in the file. */
static int join(struct order *order, const struct handle *file, uint64_t start, uint64_t end)
{
    if (order->last == SIZE_MAX || order->rewrite->destinations[order->last] != file->row.id)
        return 0;
    struct dedupe_range *last = &order->rewrite->pieces.items[order->last];
    uint64_t disk_size = 0;
    const int joins =
        start < range_end(last) ? 0 : is_joinable(order, file, range_end(last), start, &disk_size);
    if (joins <= 0)
        return joins;
    const uint64_t gap = start - range_end(last);
    order->joinable -= gap;
    order->length += gap;
    order->usage->joined += gap;
    order->usage->joined_disk_size += disk_size;
    last->length = end - last->offset;
    return 1;
}

/* FIDEDUPERANGE refuses a range beyond the end of the file, and nothing else can move it without
 * writing. A piece that two files share would take twice the space after the move. */
static int add_preallocated(struct order *order, const struct handle *file,
                            const struct extent *piece, enum skip *reason)
{
    const uint64_t size = file->info.stx_size;
    const uint64_t start = piece->disk_extent.offset;
    if (extent_end(piece) > align_up(size, file->file.fs->unit) || start < order->reached) {
        *reason = SKIP_PREALLOCATED;
        return 0;
    }
    order->reached = start + piece->length;
    order->last = SIZE_MAX;
    TRY(rewrite_add(order->preallocated, file->row.id, piece->offset,
                    MIN(extent_end(piece), size) - piece->offset, start));
    return 1;
}

static int add_user(struct order *order, const struct extent_user *user, enum skip *reason)
{
    const struct extent *piece = &user->piece;
    struct handle *file = NULL;
    int cause;
    int movable = handle_borrow(order->ctx->files, user->file, &file, &cause);
    if (movable == 0)
        *reason = skip_for_error(cause);
    if (movable > 0 && user->file != order->checked)
        movable = handle_may_change(order->ctx->files, file, reason);
    if (movable <= 0)
        return movable;
    *reason = SKIP_NONE;
    if (extent_is_preallocated(piece))
        return add_preallocated(order, file, piece, reason);
    order->checked = user->file;

    const uint64_t start = piece->disk_extent.offset;
    const uint64_t size = is_arena(user->file) ? UINT64_MAX : file->info.stx_size;
    const uint64_t end = MAX(MIN(extent_end(piece), size), piece->offset);
    const uint64_t behind = MAX(order->reached, start) - start; /* is in the copy already */
    const bool starts_run = behind == 0 && end > piece->offset && !is_arena(user->file);
    const int joined = starts_run ? join(order, file, piece->offset, end) : 0;
    TRY(joined);
    if (!joined)
        TRY(rewrite_add(order->rewrite, user->file, piece->offset, end - piece->offset,
                        order->length - behind));
    if (piece->length > behind) {
        if (!joined)
            order->last = is_arena(user->file) || end < extent_end(piece)
                              ? SIZE_MAX
                              : order->rewrite->pieces.count - 1;
        order->length += piece->length - behind;
        order->reached = start + piece->length;
    }
    return 1;
}

int compact_order_pieces(struct gc_ctx *ctx, struct extent_usage *usage, bool joins,
                         struct rewrite *rewrite, struct rewrite *preallocated)
{
    const uint64_t joinable =
        extent_usage_is_compressed(usage) ? COMPRESSED_EXTENT_MAX : usage->used;
    struct order order = {
        ctx, usage, rewrite, preallocated, .joinable = joins ? joinable : 0, .last = SIZE_MAX};
    usage->joined = usage->joined_disk_size = 0;
    int movable = 1;
    for (size_t i = 0; i < usage->users.count && movable > 0; i++)
        movable = add_user(&order, &usage->users.items[i], &usage->obstacle);
    return movable;
}
