#include "index/plan/runs.h"

struct run run_clip(const struct run *run, uint64_t start, uint64_t end)
{
    struct run part = *run;
    part.offset = MAX(run->offset, start);
    part.length = MAX(MIN(run_end(run), end), part.offset) - part.offset;
    if (run->source != NO_FILE)
        part.source_offset += part.offset - run->offset;
    return part;
}

static bool continues(const struct run *run, const struct run *next)
{
    return next->offset == run_end(run) && next->source == run->source &&
           (next->flags | MATCH_EXTENDED) == (run->flags | MATCH_EXTENDED) &&
           (run->source == NO_FILE || next->source_offset == run->source_offset + run->length);
}

/* A run counts as extended only if all of it is. */
static void lengthen(struct run *run, const struct run *next)
{
    run->length += next->length;
    run->flags &= next->flags;
}

int runs_push(struct runs *runs, struct run run)
{
    if (run.length == 0)
        return 0;
    TRY(array_reserve(&runs->items, &runs->capacity, runs->count + 1, sizeof(run)));
    runs->items[runs->count++] = run;
    return 0;
}

int runs_join(struct runs *runs, struct run run)
{
    if (runs->count == 0 || !continues(&runs->items[runs->count - 1], &run))
        return runs_push(runs, run);
    lengthen(&runs->items[runs->count - 1], &run);
    return 0;
}

void runs_swap(struct runs *a, struct runs *b)
{
    const struct runs held = *a;
    *a = *b;
    *b = held;
}

void runs_free(struct runs *runs)
{
    free(runs->items);
    *runs = (struct runs){0};
}

int runs_read(struct sorter *matches, const struct volume *volume, uint64_t file, struct run *run)
{
    run->length = 0;
    for (const struct tuple *match; (match = sorter_peek(matches));) {
        const struct run next = {
            .offset = volume_offset(volume, match->word[0]),
            .length = volume_block_size(volume),
            .source_offset = volume_offset(volume, match->word[1]),
            .source = (uint32_t)location_file(match->word[1]),
            .flags = (uint32_t)match->word[2],
        };
        if (location_file(match->word[0]) != file)
            break;
        if (run->length == 0)
            *run = next;
        else if (next.offset < run_end(run))
            ; /* a second match for one block, from before it was rewritten */
        else if (run->length < EXTENT_SIZE_MAX && continues(run, &next))
            lengthen(run, &next);
        else
            break;
        TRY(sorter_advance(matches));
    }
    return run->length > 0;
}
