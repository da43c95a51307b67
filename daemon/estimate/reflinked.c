#include "daemon/estimate/reflinked.h"

#include "lib/sort/sorter.h"

static int add_extents(struct work *work, const struct handle *file, void *ranges)
{
    struct extent_cursor cursor;
    const struct extent *extent;
    extents_start(&cursor, &file->file, 0, file->info.stx_size);
    int more;
    while ((more = extents_next(&cursor, &extent)) > 0)
        if (extent->flags & EXTENT_REFLINKED)
            TRY(sorter_add(ranges, extent->physical, extent->length, 0));
    TRY(work_tolerate(work, "count shared blocks", more));
    return work_step(work, work->progress.done + 1, work->stats.files_scanned);
}

int reflinked_bytes_add(struct temp_state *state, uint64_t *bytes)
{
    struct work *work = &state->work;
    AUTO_SORTER struct sorter *ranges =
        sorter_new(work->volume->paths.state, work_sort_memory(work) / 2);
    if (!ranges)
        return -ENOMEM;
    work_begin(work, "Counting what is shared", false);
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
