#include "index/dedupe/ranges.h"

struct dedupe_range range_clip(const struct dedupe_range *range, uint64_t start, uint64_t end)
{
    struct dedupe_range part = *range;
    part.offset = MAX(range->offset, start);
    part.length = MAX(MIN(range_end(range), end), part.offset) - part.offset;
    if (range->source != NO_FILE)
        part.source_offset += part.offset - range->offset;
    return part;
}

static bool continues(const struct dedupe_range *range, const struct dedupe_range *next)
{
    return next->offset == range_end(range) && next->source == range->source &&
           (next->flags | MATCH_EXTENDED) == (range->flags | MATCH_EXTENDED) &&
           (range->source == NO_FILE ||
            next->source_offset == range->source_offset + range->length);
}

/* A range keeps MATCH_EXTENDED only if all of it has that flag. */
static void lengthen(struct dedupe_range *range, const struct dedupe_range *next)
{
    range->length += next->length;
    range->flags &= next->flags;
}

int ranges_push(struct range_list *ranges, struct dedupe_range range)
{
    if (range.length == 0)
        return 0;
    TRY(array_reserve(&ranges->items, &ranges->capacity, ranges->count + 1, sizeof(range)));
    ranges->items[ranges->count++] = range;
    return 0;
}

int ranges_join(struct range_list *ranges, struct dedupe_range range)
{
    if (ranges->count == 0 || !continues(&ranges->items[ranges->count - 1], &range))
        return ranges_push(ranges, range);
    lengthen(&ranges->items[ranges->count - 1], &range);
    return 0;
}

void ranges_swap(struct range_list *a, struct range_list *b)
{
    const struct range_list held = *a;
    *a = *b;
    *b = held;
}

void ranges_free(struct range_list *ranges)
{
    free(ranges->items);
    *ranges = (struct range_list){0};
}

int ranges_read(struct sorter *matches, const struct volume *volume, uint64_t file,
                struct dedupe_range *range)
{
    range->length = 0;
    for (const struct tuple *match; (match = sorter_peek(matches));) {
        const struct dedupe_range next = {
            .offset = volume_offset(volume, match->word[0]),
            .length = volume_block_size(volume),
            .source_offset = volume_offset(volume, match->word[1]),
            .source = (uint32_t)location_file(match->word[1]),
            .flags = (uint32_t)match->word[2],
        };
        if (location_file(match->word[0]) != file)
            break;
        if (range->length == 0)
            *range = next;
        else if (next.offset < range_end(range))
            ; /* a second match for one block, from before it was rewritten */
        else if (range->length < EXTENT_SIZE_MAX && continues(range, &next))
            lengthen(range, &next);
        else
            break;
        TRY(sorter_advance(matches));
    }
    return range->length > 0;
}

struct dedupe_range range_take_front(struct dedupe_range *range, uint64_t *bytes)
{
    const struct dedupe_range front = range_clip(range, 0, range->offset + *bytes);
    *range = range_clip(range, range_end(&front), UINT64_MAX);
    *bytes -= front.length;
    return front;
}
