#include "index/plan/copy_quality.h"

#include "index/plan/ctx.h"

/* Fragmented means at least so many fragments, which on average are shorter than this. That is the
 * length of btrfs's compressed extents, so compression alone never counts as fragmentation. */
#define FRAGMENTS_MIN 8
#define FRAGMENT_MEAN COMPRESSED_EXTENT_MAX

/* Consecutive slots also come about where one file was shared with small files that lie scattered
 * in another, as in disk images. Those slots are parts of large extents, and so their users would
 * be fragmented by the reverse match. Only a range this long is taken for a copy of one file. */
#define SLOTS_LENGTH_MIN (4 * MIB)

/* How far to look on each side of the target's range. */
#define SURROUNDINGS (FRAGMENTS_MIN * FRAGMENT_MEAN)

#define SAMPLED_BLOCKS UINT64_C(16)

struct fragments {
    uint64_t count;
    uint64_t whole; /* that are known to be all of a disk extent */
};

static bool continues(const struct extent *last, const struct extent *next)
{
    if (next->flags & last->flags & EXTENT_COMPRESSED)
        return next->disk_extent.address == last->disk_extent.address + last->disk_extent.disk_size;
    return next->physical == last->physical + last->length;
}

static int count_fragments(const struct fs_file *file, uint64_t start, uint64_t end,
                           struct fragments *fragments)
{
    struct extent_cursor cursor;
    const struct extent *extent;
    struct extent last = {0};
    int more;
    extents_start(&cursor, file, start, end);
    while ((more = extents_next(&cursor, &extent)) > 0) {
        const bool is_new = fragments->count == 0 || !continues(&last, extent);
        fragments->count += is_new;
        fragments->whole +=
            is_new && extent->flags & EXTENT_EXACT && extent->length == extent->disk_extent.size;
        last = *extent;
    }
    return more;
}

/* The first and the last fragment may go on outside the range. */
static bool are_many(const struct fragments *fragments, uint64_t length)
{
    return length >= FRAGMENTED_LENGTH_MIN && fragments->count >= FRAGMENTS_MIN &&
           (fragments->count - 2) * FRAGMENT_MEAN > length;
}

int fragments_in_source(const struct target *target, const struct dedupe_range *range,
                        const struct handle *source)
{
    struct fragments fragments = {0};
    if (range->length < FRAGMENTED_LENGTH_MIN)
        return 0;
    TRY(count_fragments(&source->file, range->source_offset, range->source_offset + range->length,
                        &fragments));
    if (is_arena(range->source) && 2 * fragments.whole < fragments.count &&
        range->length < MIN(SLOTS_LENGTH_MIN, target->handle.info.stx_size / 2))
        return 0;
    return are_many(&fragments, range->length);
}

/* XFS cuts the extents of FIEMAP to the range that is asked for, so this asks for a wider one. */
static int probe_target(const struct target *target, const struct dedupe_range *range,
                        const struct handle *source)
{
    const uint64_t at = range->source_offset;
    const uint64_t first = at - MIN(MIN(at, range->offset), SURROUNDINGS);
    struct extent_cursor cursor;
    const struct extent *extent;
    extents_start(&cursor, &source->file, first, at + SURROUNDINGS);
    const int found = extents_seek(&cursor, at, &extent);
    if (found <= 0 || extent->offset > at || extent->length < FRAGMENTED_LENGTH_MIN)
        return MIN(found, 0);
    const uint64_t start = range->offset - (at - MAX(extent->offset, first));
    const uint64_t end = range->offset + MIN(extent_end(extent) - at, SURROUNDINGS);
    struct fragments fragments = {0};
    TRY(count_fragments(&target->handle.file, start, end, &fragments));
    return are_many(&fragments, end - start);
}

/* The answer holds for the rest of the same copy, which looks less fragmented as it is shared. */
int fragments_in_target(struct target *target, const struct dedupe_range *range,
                        const struct handle *source)
{
    const struct dedupe_range *last = &target->last_fragmented;
    const bool is_same_copy =
        last->source == range->source &&
        last->offset - last->source_offset == range->offset - range->source_offset &&
        range->offset - range_end(last) <= SURROUNDINGS;
    const int is_fragmented = is_same_copy ? 1 : probe_target(target, range, source);
    if (is_fragmented > 0)
        target->last_fragmented = *range;
    return is_fragmented;
}

/* Returns 1 if the source's block at `offset` may be equal to the target's at `shift` from it. An
 * offset that has wrapped below 0 is beyond the end of either file. */
static int may_be_equal(struct target *target, uint64_t source, struct list_editor *list,
                        uint64_t offset, uint64_t shift)
{
    const struct volume *volume = target->ctx->volume;
    uint64_t ours, theirs;
    if (offset > INT64_MAX || offset + shift >= target->handle.info.stx_size)
        return 0;
    TRY(editor_get(&target->list, volume_location(volume, target->handle.row.id, offset + shift),
                   &ours));
    TRY(editor_get(list, volume_location(volume, source, offset), &theirs));
    return entry_hash(ours) == entry_hash(theirs) ||
           (ours == HASH_NONE && target->handle.row.flags & FILE_READING);
}

int source_is_all_in_target(struct target *target, const struct dedupe_range *range,
                            const struct extent *extent)
{
    struct volume *volume = target->ctx->volume;
    struct source_overlap *last = &target->last_overlap;
    const uint64_t shift = range->offset - range->source_offset;
    if (last->address == extent->disk_extent.address && last->shift == shift)
        return last->is_all;
    struct list_editor list = {.catalog = volume->catalog};
    const uint64_t base = extent->offset - extent->disk_extent.offset;
    const uint64_t last_block = extent->disk_extent.size - volume->paths.fs.unit;
    uint64_t equal = 0;
    for (uint64_t i = 0; i < SAMPLED_BLOCKS && equal == i; i++) {
        const uint64_t at = base + last_block * i / (SAMPLED_BLOCKS - 1);
        const int is_equal = may_be_equal(
            target, range->source, is_arena(range->source) ? &volume->slots : &list, at, shift);
        TRY(is_equal);
        equal += (uint64_t)is_equal;
    }
    *last = (struct source_overlap){extent->disk_extent.address, shift, equal == SAMPLED_BLOCKS};
    return last->is_all;
}
