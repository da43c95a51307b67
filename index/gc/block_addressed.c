#include "index/gc/block_addressed.h"

#include "index/gc/ctx.h"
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

static int review_file(struct gc_ctx *ctx, const struct file_row *row)
{
    struct catalog *catalog = ctx->volume->catalog;
    CLEANUP(handle_close) struct handle file = HANDLE_INIT;
    int cause;
    if (!block_addressed_is_possible(row->name, row->size) || files_is_remote(catalog, row))
        return 0;
    int result = has_had_match(catalog, row->id);
    if (result > 0)
        result = handle_open(ctx->files, row->id, &file, &cause);
    if (result <= 0 || !handle_in_scope(ctx->env, &file))
        return MIN(result, 0);
    result = handle_is_block_addressed(ctx->files, &file);
    if (result <= 0)
        return is_fatal(result) ? result : 0;
    task_skip(ctx->task, SKIP_BLOCK_ADDRESSED, file.path, 0);
    return files_retire(catalog, row->id);
}

int retire_block_addressed_files(struct gc_ctx *ctx)
{
    struct file_row row = {0};
    int more;
    task_begin(ctx->task, "Looking for swap files", false);
    for (uint64_t done = 0; (more = files_next(ctx->volume->catalog, &row)) > 0; done++) {
        TRY(review_file(ctx, &row));
        TRY(task_step(ctx->task, done, 0));
    }
    return more;
}
