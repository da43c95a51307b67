#include "index/plan/match_filter.h"

#include "index/plan/copy_quality.h"
#include "index/plan/ctx.h"
#include "lib/state/disk_extents.h"

#define CHECKED_EXTENTS 8

/* How much reason there is to keep a copy. The one that ranks higher becomes the source. */
enum rank {
    RANK_REFLINKED = 1 << 0,
    RANK_HELD = 1 << 1,       /* a snapshot keeps it allocated in any case */
    RANK_CONTIGUOUS = 1 << 2, /* and the other copy is fragmented */
    RANK_COMPRESSED = 1 << 3,
    RANK_FIXED = 1 << 4, /* it may not be changed */
};

struct match_filter {
    struct target *target;
    const struct extent *piece;
    enum skip obstacle; /* why the disk extent may not be changed, or SKIP_NONE */
    unsigned rank;
    bool is_current;
    bool is_source_fragmented; /* that of the current range */
    uint64_t current_source;   /* the last that was found unchanged */

    /* The latest source extents that were found to be below the cap on references. */
    struct source_extent {
        uint64_t file, start, end, address;
    } below_cap[CHECKED_EXTENTS];
    size_t next_below_cap;
};

static unsigned keep_rank(const struct fs *fs, const struct extent *extent)
{
    const bool is_reflinked = extent->flags & EXTENT_REFLINKED;
    return (is_reflinked ? RANK_REFLINKED : 0U) |
           (extent->flags & EXTENT_COMPRESSED ? RANK_COMPRESSED : 0U) |
           (is_reflinked && fs_hides_users(fs) ? RANK_FIXED : 0U);
}

/* Returns 1 if a snapshot holds the source. A slot counts as held, since its users are unknown
 * here, and only a target that is held itself could outrank it for that. */
static int is_source_held(const struct target *target, const struct handle *source,
                          const struct extent *extent)
{
    const struct inode_id id = {source->row.subvolume, source->row.inode};
    if (is_arena(source->row.id))
        return 1;
    const int is_held = snapshots_hold(target->ctx->volume, id, extent);
    return is_held < 0 ? task_tolerate(target->ctx->task, "examine a snapshot", is_held) : is_held;
}

/* FIDEDUPERANGE cannot reach such a piece, so it keeps the whole btrfs disk extent allocated. */
static bool is_preallocated_past_end(const struct target *target)
{
    const struct extent *last = &target->pieces.items[target->pieces.count - 1];
    return extent_is_preallocated(last) &&
           extent_end(last) > align_up(target->handle.info.stx_size, target->handle.file.fs->unit);
}

static int assess_disk_extent(struct match_filter *filter)
{
    struct target *target = filter->target;
    const struct extent *first = target->pieces.items;
    filter->rank = keep_rank(target->handle.file.fs, first) | (target->is_held ? RANK_HELD : 0U);
    filter->obstacle = target->refusal;
    if (filter->obstacle == SKIP_NONE && filter->rank & RANK_FIXED)
        filter->obstacle = SKIP_REFLINKED_ELSEWHERE;
    /* Files must not move back to an extent that they have left to snapshots. */
    const int is_left =
        filter->obstacle == SKIP_SNAPSHOT
            ? disk_extents_is_left(target->ctx->volume->catalog, first->disk_extent.address)
            : 0;
    TRY(is_left);
    for (size_t i = 0; i < target->pieces.count; i++)
        if ((target->pieces.items[i].flags & (EXTENT_UNUSABLE | EXTENT_EXACT)) == EXTENT_UNUSABLE)
            filter->obstacle = SKIP_PREALLOCATED;
    /* accept() skips a range that has an obstacle. Rank 0 never outranks the source, so with these
     * obstacles that is all. With any other, the target cannot move, and the source should. */
    if (filter->obstacle == SKIP_OTHER_HOST || filter->obstacle == SKIP_INCOMPATIBLE ||
        filter->obstacle == SKIP_OUTSIDE_PATHS || filter->obstacle == SKIP_EXCLUDED ||
        filter->obstacle == SKIP_PREALLOCATED || filter->obstacle == SKIP_BLOCK_ADDRESSED ||
        filter->obstacle == SKIP_BUSY || is_left)
        filter->rank = 0;
    else if (filter->obstacle != SKIP_NONE)
        filter->rank |= RANK_FIXED;
    if (filter->obstacle == SKIP_NONE && is_preallocated_past_end(target)) {
        filter->obstacle = SKIP_PREALLOCATED;
        filter->rank |= RANK_FIXED;
    }
    return 0;
}

/* Returns the target's rank against a source. Being compressed counts against an uncompressed
 * source only if that is all duplicate. Otherwise its disk extent is likely to stay allocated, and
 * only the target's can be freed. */
static int rank_against(const struct match_filter *filter, const struct dedupe_range *range,
                        const struct extent *extent)
{
    const unsigned rank = filter->rank | (filter->is_source_fragmented ? RANK_CONTIGUOUS : 0U);
    if (!(rank & RANK_COMPRESSED) || extent->flags & EXTENT_COMPRESSED)
        return (int)rank;
    const int is_copy = source_is_all_in_target(filter->target, range, extent);
    return is_copy < 0 ? is_copy : (int)(is_copy ? rank : rank & ~(unsigned)RANK_COMPRESSED);
}

/* Returns 1 if the target's copy, of that rank, is the better one to keep. */
static int outranks(const struct match_filter *filter, unsigned rank,
                    const struct dedupe_range *range, const struct handle *source,
                    const struct extent *extent)
{
    struct plan_ctx *ctx = filter->target->ctx;
    unsigned theirs = keep_rank(source->file.fs, extent);
    enum skip reason;
    if (rank <= theirs)
        return 0;
    const int is_held = is_source_held(filter->target, source, extent);
    TRY(is_held);
    theirs |= is_held ? RANK_HELD : 0U;
    const int changeable = handle_may_change(ctx->files, source, &reason);
    if (changeable <= 0 || rank <= theirs)
        return MIN(changeable, 0);
    if (rank > (theirs | RANK_CONTIGUOUS))
        return 1;
    const int is_fragmented =
        filter->is_source_fragmented ? 0 : fragments_in_target(filter->target, range, source);
    if (is_fragmented < 0)
        filter->target->map_error = is_fragmented;
    return is_fragmented == 0;
}

static int skip_fragmented(struct target *target, const struct dedupe_range *range,
                           const struct handle *source)
{
    enum skip reason = SKIP_NONE;
    const int changeable = handle_may_change(target->ctx->files, source, &reason);
    TRY(changeable);
    return target_skip(target, range, SKIP_FRAGMENTED,
                       !changeable && reason == SKIP_NOT_PERMITTED ? -EPERM : 0);
}

/* Adds a range to `ready`. If a side may have changed, only the parts that still compare equal. */
static int accept(struct match_filter *filter, const struct dedupe_range *range, bool is_current)
{
    struct target *target = filter->target;
    if (range->length == 0)
        return 0;
    if (filter->obstacle != SKIP_NONE)
        return target_skip(target, range, filter->obstacle, 0);
    if (filter->is_current && is_current)
        return ranges_join(&target->ready, *range);
    return target_narrow(target, range, &target->ready);
}

static int has_too_many_refs(struct match_filter *filter, const struct handle *source,
                             const struct extent *extent)
{
    const struct source_extent found = {source->row.id, extent->offset, extent_end(extent),
                                        extent->disk_extent.address};
    const int too_many = references_are_too_many(&filter->target->ctx->references, source, extent);
    if (too_many == 0)
        filter->below_cap[filter->next_below_cap++ % CHECKED_EXTENTS] = found;
    return too_many;
}

/* Whether FIEMAP on the source can be skipped. Blocks that are neither reflinked nor compressed
 * gain from any source, unless that is fragmented or has too many references. Counts the
 * reference if it can tell the extent. */
static bool takes_any_source(const struct match_filter *filter, const struct dedupe_range *range,
                             const struct handle *source)
{
    const struct fs *fs = source->file.fs;
    if (filter->rank != 0 || filter->obstacle != SKIP_NONE ||
        filter->target->ctx->rules->limit_references)
        return false;
    if (!is_arena(range->source) && range->length < FRAGMENTED_LENGTH_MIN &&
        (!fs->can_search_tree || source->info.stx_size <= EXTENT_REFS_UNCHECKED_SIZE))
        return true;
    for (const struct source_extent *known = filter->below_cap;
         known < filter->below_cap + CHECKED_EXTENTS; known++)
        if (known->file == range->source && known->start <= range->source_offset &&
            known->end >= range->source_offset + range->length) {
            references_add(&filter->target->ctx->references, known->address, range);
            return true;
        }
    return false;
}

/* Decides on a part of a range whose source lies in one extent. */
static int filter_part(struct match_filter *filter, const struct dedupe_range *range,
                       const struct handle *source, const struct extent *extent, bool is_current)
{
    struct target *target = filter->target;
    const struct plan_ctx *ctx = target->ctx;
    if (extent_physical(extent, range->source_offset) ==
        extent_physical(filter->piece, range->offset))
        return 0;
    const int rank = rank_against(filter, range, extent);
    TRY(rank);
    const int reverse =
        range->flags & MATCH_FINAL ? 0 : outranks(filter, (unsigned)rank, range, source, extent);
    TRY(reverse);
    if (reverse)
        return marks_add(target->marks, ctx->volume, MARK_PREFERRED, target->handle.row.id,
                         range->offset, range->length);
    /* The uncompressed copy may yet move or be deleted, which frees more. */
    if (rank & RANK_COMPRESSED && !(extent->flags & EXTENT_COMPRESSED))
        return target_skip(target, range, SKIP_COMPRESSED, 0);
    /* A source that has won by being compressed is worth its fragments. */
    if (filter->is_source_fragmented &&
        !(extent->flags & ~filter->piece->flags & EXTENT_COMPRESSED))
        return skip_fragmented(target, range, source);
    const int too_many = has_too_many_refs(filter, source, extent);
    if (too_many != 0)
        return target_skip(target, range, SKIP_TOO_MANY_REFERENCES, MIN(too_many, 0));
    references_add(&target->ctx->references, extent->disk_extent.address, range);
    if (!ctx->rules->limit_references || filter->obstacle != SKIP_NONE)
        return accept(filter, range, is_current);
    CLEANUP(ranges_free) struct range_list allowed = {0};
    TRY(ctx->rules->limit_references(target, range, extent_physical(extent, range->source_offset),
                                     &allowed));
    for (size_t i = 0; i < allowed.count; i++)
        TRY(accept(filter, &allowed.items[i], is_current));
    return 0;
}

/* Sets `is_source_fragmented`. Most sources lie in the cursor's first extent, and cost no further
 * FIEMAP. A source that is kept for the cap on references must be used as it is. */
static int assess_source(struct match_filter *filter, const struct dedupe_range *range,
                         const struct handle *source, struct extent_cursor *cursor)
{
    const struct extent *first;
    filter->is_source_fragmented = false;
    const int found = extents_seek(cursor, range->source_offset, &first);
    if (found <= 0 || extent_end(first) >= range->source_offset + range->length ||
        filter->obstacle != SKIP_NONE || range->flags & MATCH_NO_SLOT)
        return found;
    const int is_fragmented = fragments_in_source(filter->target, range, source);
    filter->is_source_fragmented = is_fragmented > 0;
    return is_fragmented;
}

static int filter_range(struct match_filter *filter, const struct dedupe_range *range)
{
    struct handle *source;
    if (range->source == NO_FILE)
        return accept(filter, range, true);
    const int opened = target_source(filter->target, range, &source);
    if (opened <= 0)
        return opened;
    const bool is_current = filter->current_source == range->source || handle_is_current(source);
    filter->current_source = is_current ? range->source : NO_FILE;
    if (is_current && takes_any_source(filter, range, source))
        return accept(filter, range, true);

    const uint64_t shift = range->offset - range->source_offset; /* it may wrap, and wraps back */
    uint64_t start = range->offset;
    struct extent_cursor cursor;
    const struct extent *extent;
    extents_start(&cursor, &source->file, range->source_offset,
                  range->source_offset + range->length);
    int more = assess_source(filter, range, source, &cursor);
    while (more >= 0 && (more = extents_next(&cursor, &extent)) > 0) {
        const struct dedupe_range part = range_clip(
            range, MAX(extent->offset, range->source_offset) + shift, extent_end(extent) + shift);
        const struct dedupe_range hole = range_clip(range, start, part.offset);
        if (extent->flags & EXTENT_UNUSABLE)
            continue;
        TRY(accept(filter, &hole, false));
        TRY(filter_part(filter, &part, source, extent, is_current));
        start = range_end(&part);
    }
    if (more < 0) {
        filter->target->map_error = more;
        return 0;
    }
    const struct dedupe_range rest = range_clip(range, start, UINT64_MAX);
    return accept(filter, &rest, false);
}

int match_filter_apply(struct target *target)
{
    struct match_filter filter = {
        .target = target,
        .piece = target->pieces.items,
        .is_current = target->is_filtered ? handle_is_current(&target->handle)
                                          : handle_was_current(&target->handle),
    };
    target->ready.count = 0;
    target->is_filtered = true;
    TRY(assess_disk_extent(&filter));
    for (size_t i = 0; i < target->matched.count && target->map_error == 0; i++) {
        const struct dedupe_range *range = &target->matched.items[i];
        while (extent_end(filter.piece) <= range->offset)
            filter.piece++;
        TRY(filter_range(&filter, range));
    }
    return 0;
}
