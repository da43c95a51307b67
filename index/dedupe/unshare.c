#include "index/dedupe/unshare.h"

#include "index/dedupe/call.h"
#include "index/dedupe/ctx.h"
#include "index/dedupe/rewrite.h"
#include "index/dedupe/transfer.h"
#include "lib/base/io.h"
#include "lib/task/page_cache.h"

/* A file is copied in segments. One with any reflinked block, or any hole to fill, is copied whole,
 * to make it contiguous. */
#define SEGMENT_SIZE EXTENT_SIZE_MAX

struct segment {
    const struct handle *file;
    const struct unshare_rules *rules;
    struct range_list data;
    uint64_t start;
    uint64_t next; /* where to look for the one after it */
    uint64_t bytes, reflinked, holes;
};

static void segment_free(struct segment *segment)
{
    ranges_free(&segment->data);
}

/* Adds the part of a range that lies in the segment. Counts it in `*sum`, unless that is NULL. */
static int add_range(struct segment *segment, uint64_t start, uint64_t end, uint64_t *sum)
{
    start = MAX(start, segment->start);
    end = MIN(end, segment->next);
    if (start >= end)
        return 0;
    const uint64_t bytes = align_up(end - start, segment->file->file.fs->unit);
    segment->bytes += bytes;
    if (sum)
        *sum += bytes;
    return ranges_join(&segment->data,
                       (struct dedupe_range){.offset = start, .length = end - start});
}

/* An inline extent can end inside a block. */
static int add_hole(struct segment *segment, uint64_t start, uint64_t end)
{
    if (!segment->rules->fills_holes)
        return 0;
    return add_range(segment, align_up(start, segment->file->file.fs->unit), end, &segment->holes);
}

/* Unwritten extents stay, unless they are reflinked and holes are being filled: swapon(2) on btrfs
 * refuses a file with any reflinked extent. */
static int add_extent(struct segment *segment, const struct extent *extent)
{
    const bool is_reflinked = extent->flags & EXTENT_REFLINKED;
    if ((extent->flags & EXTENT_UNUSABLE && !(is_reflinked && segment->rules->fills_holes)) ||
        (!is_reflinked && segment->rules->keeps_private_data))
        return 0;
    return add_range(segment, extent->offset, extent_end(extent),
                     is_reflinked ? &segment->reflinked : NULL);
}

/* Returns 1 and the next segment that has data, or holes to fill. */
static int next_segment(struct segment *segment)
{
    const struct handle *file = segment->file;
    const struct fs *fs = file->file.fs;
    const uint64_t size = fs_shareable_size(fs, file->info.stx_size);
    struct extent_cursor cursor;
    const struct extent *extent;
    extents_start(&cursor, &file->file, segment->next, size);
    int more = extents_next(&cursor, &extent);
    if (more < 0 || (segment->rules->fills_holes ? segment->next >= size : more == 0))
        return MIN(more, 0);

    segment->start = segment->next;
    if (!segment->rules->fills_holes)
        segment->start = MAX(segment->start, align_down(extent->offset, SEGMENT_SIZE));
    segment->next = MIN(segment->start + SEGMENT_SIZE, size);
    segment->data.count = segment->bytes = segment->reflinked = segment->holes = 0;
    uint64_t reached = segment->start;
    for (; more > 0 && extent->offset < segment->next; more = extents_next(&cursor, &extent)) {
        TRY(add_hole(segment, reached, extent->offset));
        TRY(add_extent(segment, extent));
        reached = extent_end(extent);
    }
    TRY(more);
    TRY(add_hole(segment, reached, segment->next));
    return 1;
}

int unshare_measure(const struct handle *file, const struct unshare_rules *rules,
                    struct unshare_totals *totals)
{
    CLEANUP(segment_free) struct segment segment = {.file = file, .rules = rules};
    int more;
    while ((more = next_segment(&segment)) > 0) {
        if (segment.reflinked + segment.holes == 0)
            continue;
        totals->reflinked += segment.reflinked;
        totals->holes += segment.holes;
        totals->copied += segment.bytes;
        totals->growth +=
            fs_rewrite_growth(file->file.fs, segment.bytes, segment.reflinked + segment.holes);
        totals->longest = MAX(totals->longest, segment.bytes);
    }
    return more;
}

static int check_claim(const struct unshare_rules *rules)
{
    return rules->claim && claim_is_contested(rules->claim) ? ERROR_IN_USE : 0;
}

static int move_segment(struct dedupe_ctx *ctx, const struct handle *file,
                        const struct segment *segment)
{
    CLEANUP(rewrite_free) struct rewrite rewrite = REWRITE_OF(file);
    TRY(check_claim(segment->rules));
    const int room = transfer_has_room(ctx, segment->bytes);
    TRY(room == 0 ? -ENOSPC : room);
    for (size_t i = 0; i < segment->data.count; i++)
        TRY(rewrite_add_own(&rewrite, &segment->data.items[i]));
    TRY(rewrite_reserve(ctx, &rewrite, segment->bytes));
    TRY(rewrite_copy(ctx, &rewrite));
    TRY(rewrite_write_out(&rewrite));
    TRY(call_await_quiet(ctx, file, segment->data.items->offset));
    for (size_t i = 0; i < rewrite.pieces.count; i++) {
        TRY(check_claim(segment->rules));
        TRY(rewrite_move_piece(ctx, &rewrite, file->file.fd, &rewrite.pieces.items[i]));
    }
    ctx->task->stats.bytes_rewritten += segment->bytes;
    return io_truncate(rewrite.fd, 0); /* XFS frees the blocks of a closed file only later */
}

/* A concurrent write fails the compare of a whole call, and a truncation invalidates its range. */
static bool has_lost_race(int error)
{
    return error == ERROR_DIFFERS || error == -ESTALE || error == -EDOM || error == -EINVAL;
}

int unshare_file(struct dedupe_ctx *ctx, const struct handle *file,
                 const struct unshare_rules *rules)
{
    CLEANUP(segment_free) struct segment segment = {.file = file, .rules = rules};
    int outcome = 0;
    int more;
    while ((more = next_segment(&segment)) > 0) {
        const int result =
            segment.reflinked + segment.holes > 0 ? move_segment(ctx, file, &segment) : 0;
        TRY(has_lost_race(result) ? 0 : result);
        outcome = result < 0 ? result : outcome;
        page_cache_drop_file(ctx->pages, file);
        TRY(task_step(ctx->task, ctx->task->stats.bytes_rewritten, ctx->task->progress.total));
    }
    return more < 0 ? more : outcome;
}
