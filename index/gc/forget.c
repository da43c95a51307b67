#include "index/gc/forget.h"

#include "index/gc/ctx.h"
#include "lib/state/deferred.h"
#include "lib/state/extent_cache.h"
#include "lib/state/layout_checks.h"
#include "lib/state/pulled_units.h"
#include "lib/state/reflinks.h"
#include "lib/state/regions.h"
#include "lib/state/totals.h"
#include "lib/task/reflinked_ranges.h"

#define SLICES_PER_STEP 64

static int forget_slice(struct gc_ctx *ctx, struct slice *slice)
{
    TRY(reflinked_hand_over(ctx->task, slice->start, slice->start + SLICE_BLOCKS));
    for (size_t i = 0; i < slice->count; i++)
        if (entry_is_indexed(slice->entries[i]))
            TRY(task_log(ctx->task, CHANGE_REMOVE, slice->start + i,
                         entry_hash(slice->entries[i])));
    slice_clear(slice);
    return blocklist_store(ctx->volume->catalog, slice);
}

/* Returns 1 once the file has no block list left. */
static int forget_some(struct gc_ctx *ctx, const struct file_row *row)
{
    const uint64_t id = row->id;
    struct catalog *catalog = ctx->volume->catalog;
    struct slice slice;
    /* If the file reappears before its list is all gone, it must be read from the start. */
    TRY(files_mark(catalog, id, FILE_CHANGED, FILE_READING));
    TRY(extent_cache_drop_file(catalog, id));
    TRY(reflinks_delete(catalog, location_make(id, 0), location_make(id + 1, 0)));
    TRY(extent_counts_delete(catalog, id));
    TRY(deferred_drop_file(catalog, id));
    TRY(pulled_units_drop_file(catalog, id));
    TRY(regions_drop_file(catalog, id));
    for (int i = 0; i < SLICES_PER_STEP; i++) {
        const int more = blocklist_next(catalog, id, 0, &slice);
        if (more <= 0)
            return more < 0 ? more : 1;
        TRY(totals_add_unranked(catalog, row->domain, slice.count));
        TRY(forget_slice(ctx, &slice));
    }
    return 0;
}

static int forget_children(struct catalog *catalog, uint64_t directory, unsigned spared)
{
    TRY(files_move_all(catalog, directory, PARENT_GONE, spared));
    return files_lose_all_in(catalog, directory);
}

static int forget_row(struct gc_ctx *ctx, const struct file_row *row, unsigned spared)
{
    struct catalog *catalog = ctx->volume->catalog;
    const bool is_directory = row->flags & FILE_DIRECTORY;
    const int is_empty =
        is_directory ? forget_children(catalog, row->id, spared) : forget_some(ctx, row);
    if (is_empty < 0 || (!is_directory && !is_empty))
        return is_empty;
    ctx->task->stats.files_forgotten += !is_directory;
    return files_delete(catalog, row->id);
}

int forget_gone(struct gc_ctx *ctx, unsigned spared)
{
    struct catalog *catalog = ctx->volume->catalog;
    task_begin(ctx->task, "Forgetting deleted files", false);
    for (;;) {
        struct file_row row;
        const int found = files_first_gone(catalog, &row);
        if (found <= 0)
            return found;
        TRY(forget_row(ctx, &row, spared));
        TRY(task_step(ctx->task, ctx->task->stats.files_forgotten, 0));
    }
}
