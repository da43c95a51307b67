#include "lib/task/reflinked_ranges.h"

#include "lib/state/reflinks.h"

static int expand(struct task *task, const struct reflink *reflink)
{
    struct volume *volume = task->volume;
    struct list_editor own = {.catalog = volume->catalog};
    struct list_editor other = {.catalog = volume->catalog};
    struct list_editor *holder = is_arena(location_file(reflink->holder)) ? &volume->slots : &other;
    for (uint64_t i = 0; i < reflink->count; i++) {
        uint64_t entry;
        TRY(editor_get(holder, reflink->holder + i, &entry));
        if (!entry_is_indexed(entry))
            return ERROR_CATALOG_DAMAGED;
        TRY(editor_set(&own, reflink->start + i, entry_hash(entry) | ENTRY_MATCHED));
        TRY(task_log(task, CHANGE_ADD, reflink->start + i, entry_hash(entry)));
    }
    TRY(editor_flush(&own));
    return reflinks_delete(volume->catalog, reflink->start, reflink->start + 1);
}

/* The newest file becomes the holder, since rotation deletes the oldest. Otherwise deleting many
 * reflinks of one file would take quadratic time. */
int reflinked_hand_over(struct task *task, uint64_t start, uint64_t end)
{
    struct catalog *catalog = task->volume->catalog;
    struct reflink next;
    int more = reflinks_isolate_held(catalog, start, end);
    while (more > 0 && (more = reflinks_last_held(catalog, start, end, &next)) > 0) {
        TRY(expand(task, &next));
        TRY(reflinks_isolate_held(catalog, next.holder, next.holder + next.count));
        TRY(reflinks_change_holder(catalog, next.holder, next.holder + next.count, next.start));
    }
    return more;
}

int reflinked_hand_over_some(struct task *task, const struct slice *slice, const bool *leaves)
{
    for (size_t first = 0, end = 0; first < slice->count; first = end) {
        while (end < slice->count && leaves[end] == leaves[first])
            end++;
        if (leaves[first])
            TRY(reflinked_hand_over(task, slice->start + first, slice->start + end));
    }
    return 0;
}

int reflinked_expand_held(struct task *task, uint64_t start, uint64_t end)
{
    struct reflink reflink;
    const int found = reflinks_isolate_held(task->volume->catalog, start, end);
    int more = found;
    while (more > 0 &&
           (more = reflinks_any_held(task->volume->catalog, start, end, &reflink)) > 0) {
        TRY(expand(task, &reflink));
        TRY(task_step(task, task->progress.done, task->progress.total));
    }
    return more < 0 ? more : found;
}

int reflinked_expand(struct task *task, uint64_t start, uint64_t end)
{
    struct reflink reflink;
    bool found = false;
    int more;
    for (; (more = reflinks_first(task->volume->catalog, start, end, &reflink)) > 0; found = true)
        TRY(expand(task, &reflink));
    return more < 0 ? more : found;
}
