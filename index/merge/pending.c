#include "index/merge/pending.h"

#define RANGES_MAX ((size_t)32768)

/* A rewritten block is logged twice, as a removal and an add, which continue the same range. */
static int note_change(const struct change *change, void *context)
{
    struct pending *pending = context;
    pending->has_preference |= change->kind == CHANGE_PREFER;
    if (pending->count > 0) {
        struct pending_range *last = &pending->ranges[pending->count - 1];
        if (change->location >= last->start && change->location <= last->end) {
            last->end = MAX(last->end, change->location + 1);
            return 0;
        }
    }
    if (pending->count == RANGES_MAX)
        return -E2BIG;
    TRY(array_reserve(&pending->ranges, &pending->capacity, pending->count + 1,
                      sizeof(*pending->ranges)));
    pending->ranges[pending->count++] =
        (struct pending_range){change->location, change->location + 1};
    return 0;
}

static void join_ranges(struct pending *pending)
{
    struct pending_range *last = pending->ranges;
    qsort(pending->ranges, pending->count, sizeof(*last), compare_u64);
    for (const struct pending_range *next = last + 1; next < pending->ranges + pending->count;
         next++) {
        if (next->start <= last->end)
            last->end = MAX(last->end, next->end);
        else
            *++last = *next;
    }
    pending->count = (size_t)(last - pending->ranges) + 1;
}

int pending_load(struct pending *pending, struct catalog *catalog, int logs)
{
    struct writelog log = {0};
    int more;
    while ((more = logs_next(catalog, &log)) > 0) {
        const int result = writelog_read(logs, &log, note_change, pending);
        if (result < 0)
            return result == -E2BIG ? 0 : result;
    }
    TRY(more);
    if (pending->count > 0)
        join_ranges(pending);
    return 1;
}

void pending_free(struct pending *pending)
{
    free(pending->ranges);
    *pending = (struct pending){0};
}

static int compare_with_range(const void *key, const void *element)
{
    const uint64_t location = *(const uint64_t *)key;
    const struct pending_range *range = element;
    return (location >= range->end) - (location < range->start);
}

bool pending_has(const struct pending *pending, uint64_t location)
{
    return pending->count > 0 && bsearch(&location, pending->ranges, pending->count,
                                         sizeof(*pending->ranges), compare_with_range);
}
