#include "index/gc/review.h"

#include "lib/fs/block_addressed.h"
#include "lib/task/file_cache.h"

static int has_had_match(struct catalog *catalog, uint64_t id)
{
    struct slice slice;
    int more;
    for (uint64_t block = 0; (more = blocklist_next(catalog, id, block, &slice)) > 0;
         block = location_block(slice.start) + SLICE_BLOCKS)
        for (size_t i = 0; i < slice.count; i++)
            if (slice.entries[i] & ENTRY_MATCHED)
                return 1;
    return more;
}

static int review_file(struct work *work, const struct file_row *row)
{
    struct catalog *catalog = work->volume->catalog;
    CLEANUP(handle_close) struct handle file = HANDLE_INIT;
    int cause;
    if (!block_addressed_is_possible(row->name, row->size) || files_is_remote(catalog, row))
        return 0;
    int result = has_had_match(catalog, row->id);
    if (result > 0)
        result = handle_open(work, row->id, &file, &cause);
    if (result <= 0 || !handle_in_scope(work, &file))
        return MIN(result, 0);
    result = handle_is_block_addressed(work, &file);
    if (result <= 0)
        return is_fatal(result) ? result : 0;
    work_skip(work, SKIP_BLOCK_ADDRESSED, file.path, 0);
    return files_retire(catalog, row->id);
}

int review_listed_files(struct work *work)
{
    struct file_row row = {0};
    int more;
    work_begin(work, "Looking for swap files", false);
    for (uint64_t done = 0; (more = files_next(work->volume->catalog, &row)) > 0; done++) {
        TRY(review_file(work, &row));
        TRY(work_step(work, done, 0));
    }
    return more;
}
