#include "daemon/estimate/reflinked.h"

#include "lib/sort/sorter.h"

static int add_extents(struct engine *engine, const struct handle *file, void *ranges)
{
    struct extent_cursor cursor;
    const struct extent *extent;
    extents_start(&cursor, &file->file, 0, file->info.stx_size);
    int more;
    while ((more = extents_next(&cursor, &extent)) > 0)
        if (extent->flags & EXTENT_REFLINKED)
            TRY(sorter_add(ranges, extent->physical, extent->length, 0));
    TRY(task_tolerate(&engine->task, "count shared blocks", more));
    return task_step(&engine->task, engine->task.progress.done + 1,
                     engine->task.stats.files_scanned);
}

int reflinked_bytes_add(struct temp_state *state, uint64_t *bytes)
{
    struct engine *engine = &state->engine;
    AUTO_SORTER struct sorter *ranges =
        sorter_new(engine->env.volume->paths.state, env_sort_memory(&engine->env) / 2);
    if (!ranges)
        return -ENOMEM;
    task_begin(&engine->task, "Counting what is shared", false);
    TRY(temp_state_each_file(state, add_extents, ranges));
    TRY(sorter_seek(ranges, 0));
    for (uint64_t covered = 0; sorter_peek(ranges);) {
        const uint64_t start = sorter_peek(ranges)->word[0];
        const uint64_t end = start + sorter_peek(ranges)->word[1];
        *bytes += MAX(MIN(end, covered), start) - start;
        covered = MAX(covered, end);
        TRY(sorter_advance(ranges));
    }
    return 0;
}
