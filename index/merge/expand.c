#include "index/merge/expand.h"

#include "lib/state/reflinks.h"
#include "lib/task/reflinked_ranges.h"

/* Returns 1 if the layouts show that the destination is on the source's blocks already. They can
 * show that only where both have the blocks at the same offsets. */
static int is_reflink_of(struct catalog *catalog, uint64_t start, uint64_t end, uint64_t source)
{
    struct list_editor ours = {.catalog = catalog};
    struct list_editor theirs = {.catalog = catalog};
    if (location_file(source) < FIRST_FILE || location_block(source) != location_block(start))
        return 0;
    for (uint64_t at = start, entry; at < end; at++) {
        TRY(editor_get(&ours, at, &entry));
        TRY(editor_get(&theirs, source + (at - start), &entry));
        const uint32_t digest = layout_get(&ours.slice.layout, at % SLICE_BLOCKS);
        if (digest == LAYOUT_NONE || digest != layout_get(&theirs.slice.layout, at % SLICE_BLOCKS))
            return 0;
    }
    return 1;
}

static int expand_range(struct task *task, uint64_t start, uint64_t end, uint64_t source)
{
    const int is_held = reflinks_isolate_held(task->volume->catalog, start, end);
    if (is_held <= 0)
        return is_held;
    const int stays = is_reflink_of(task->volume->catalog, start, end, source);
    return stays != 0 ? MIN(stays, 0) : reflinked_expand_held(task, start, end);
}

int expand_destinations(struct task *task, struct sorter *matches)
{
    int result = reflinks_has_any(task->volume->catalog);
    if (result <= 0)
        return result;
    bool has_expanded = false;
    TRY(sorter_seek(matches, 0));
    while (sorter_peek(matches)) {
        const uint64_t start = sorter_peek(matches)->word[0];
        const uint64_t source = sorter_peek(matches)->word[1];
        uint64_t end = start;
        for (;
             sorter_is_at(matches, end) && sorter_peek(matches)->word[1] == source + (end - start);
             end++)
            TRY(sorter_advance(matches));
        TRY(result = expand_range(task, start, end, source));
        has_expanded |= result;
    }
    return has_expanded;
}
