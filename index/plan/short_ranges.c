#include "index/plan/short_ranges.h"

#include "index/dedupe/price.h"
#include "index/plan/ctx.h"

/* Returns 1 if the source of `neighbour`, continued, has the blocks of `range`. It has them at
 * another place than the range's own source if it has kept a short range itself. */
static int continues(struct target *target, struct list_editor *files,
                     const struct dedupe_range *neighbour, const struct dedupe_range *range)
{
    struct volume *volume = target->ctx->volume;
    const uint64_t size = volume_block_size(volume);
    const uint64_t start = neighbour->source_offset + range->offset - neighbour->offset;
    if (neighbour->source == NO_FILE || neighbour->source == target->handle.row.id ||
        (int64_t)start < 0 || range->length % size != 0 ||
        (range_end(neighbour) != range->offset && range_end(range) != neighbour->offset))
        return 0;
    for (uint64_t at = 0; at < range->length; at += size) {
        uint64_t ours, theirs;
        TRY(editor_get(&target->list,
                       volume_location(volume, target->handle.row.id, range->offset + at), &ours));
        TRY(editor_get(is_arena(neighbour->source) ? &volume->slots : files,
                       volume_location(volume, neighbour->source, start + at), &theirs));
        if (!entry_is_indexed(theirs) || entry_hash(ours) != entry_hash(theirs))
            return 0;
    }
    return 1;
}

/* Appends a range, and takes in the short ones on either side that continue it. */
static int add_joined(struct target *target, struct list_editor *files, struct dedupe_range range,
                      uint64_t limit)
{
    struct range_list *joined = &target->spare;
    while (joined->count > 0) {
        const struct dedupe_range last = joined->items[joined->count - 1];
        const bool is_next = last.source == range.source && range_end(&last) == range.offset &&
                             last.source_offset + last.length == range.source_offset;
        int extends = is_next;
        if (!extends && range.length <= limit)
            TRY(extends = continues(target, files, &last, &range));
        const int precedes =
            !extends && last.length <= limit ? continues(target, files, &range, &last) : 0;
        TRY(precedes);
        if (!extends && !precedes)
            break;
        const struct dedupe_range *kept = extends ? &last : &range;
        range = (struct dedupe_range){last.offset, last.length + range.length,
                                      kept->source_offset - (extends ? 0 : last.length),
                                      kept->source, kept->flags};
        joined->count--;
    }
    return ranges_push(joined, range);
}

static bool is_end_of_piece(const struct target *target, uint64_t offset)
{
    const struct extent *last = &target->pieces.items[target->pieces.count - 1];
    return offset == target->pieces.items->offset || offset == target->handle.info.stx_size ||
           offset == extent_end(last);
}

int short_ranges_filter(struct target *target, size_t snapshots)
{
    struct list_editor files = {.catalog = target->ctx->volume->catalog};
    const struct range_list *joined = &target->spare;
    const uint64_t per_fragment =
        price_metadata((struct extent_change){.copied_fragments = snapshots});
    target->spare.count = 0;
    for (size_t i = 0; i < target->ready.count; i++)
        TRY(add_joined(target, &files, target->ready.items[i], 2 * per_fragment));
    target->ready.count = 0;
    for (const struct dedupe_range *range = joined->items; range < joined->items + joined->count;
         range++) {
        /* It adds a fragment on each side on which the data would have gone on in one piece. */
        const bool cuts_before =
            !is_end_of_piece(target, range->offset) &&
            (target->ready.count == 0 ||
             range_end(&target->ready.items[target->ready.count - 1]) != range->offset);
        const bool cuts_after =
            !is_end_of_piece(target, range_end(range)) &&
            (range + 1 == joined->items + joined->count || range[1].offset != range_end(range));
        TRY(range->length >= (uint64_t)(cuts_before + cuts_after) * per_fragment
                ? ranges_push(&target->ready, *range)
                : target_defer(target, range, REASON_SNAPSHOT, EVENT_QUOTAS));
    }
    return 0;
}
