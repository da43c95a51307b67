/* Ranges: matches of consecutive blocks, joined so that one FIDEDUPERANGE can share many blocks.
 * The planner and the rewrite engine work in these. */
#pragma once

#include "index/merge/join.h"
#include "lib/state/volume.h"

/* Beside match_flags: a stop must wait for the range, as half of it would waste space for good. */
#define RANGE_UNSTOPPABLE (1U << 8)

/* In bytes. */
struct dedupe_range {
    uint64_t offset; /* in the destination */
    uint64_t length;
    uint64_t source_offset;
    uint32_t source; /* a file's ID, or NO_FILE for a hole */
    uint32_t flags;  /* match_flags */
};

static inline uint64_t range_end(const struct dedupe_range *range)
{
    return range->offset + range->length;
}

/* Whether the range's blocks enter the arena once they are shared, unless they are there by then.
 */
static inline bool range_may_get_slots(const struct dedupe_range *range)
{
    return range->source >= FIRST_FILE && !(range->flags & MATCH_NO_SLOT);
}

/* The part of a range between two offsets of the destination. It may be empty. */
struct dedupe_range range_clip(const struct dedupe_range *range, uint64_t start, uint64_t end);

/* Cuts up to `*bytes` off the front of a range and returns them. Lowers `*bytes` by as much. */
struct dedupe_range range_take_front(struct dedupe_range *range, uint64_t *bytes);

/* All zero is an empty list. */
struct range_list {
    struct dedupe_range *items;
    size_t count;
    size_t capacity;
};

/* Appends a range unless it is empty. */
int ranges_push(struct range_list *ranges, struct dedupe_range range);

/* The same, but a range that continues the last one is joined to it. */
int ranges_join(struct range_list *ranges, struct dedupe_range range);

void ranges_swap(struct range_list *a, struct range_list *b);
void ranges_free(struct range_list *ranges);

/* Returns 1 and the range that starts at the sorter's current match, if that is in `file`. It
 * consumes the matches that continue it, up to EXTENT_SIZE_MAX. */
int ranges_read(struct sorter *matches, const struct volume *volume, uint64_t file,
                struct dedupe_range *range);
