#include "index/gc/forget.h"

#include "lib/state/extent_cache.h"
#include "lib/state/totals.h"

#define SLICES_PER_STEP 64

static int forget_slice(struct work *work, struct slice *slice)
{
    for (size_t i = 0; i < slice->count; i++)
        if (entry_is_indexed(slice->entries[i]))
            TRY(work_log(work, CHANGE_REMOVE, slice->start + i, entry_hash(slice->entries[i])));
    slice->count = 0;
    return blocklist_store(work->volume->catalog, slice);
}

/* Returns 1 once the file has no block list left. */
static int forget_some(struct work *work, const struct file_row *row)
{
    const uint64_t id = row->id;
    struct catalog *catalog = work->volume->catalog;
    struct slice slice;
    /* If the file turns up again before it is all gone, it must be read from the start. */
    TRY(files_mark(catalog, id, FILE_CHANGED, FILE_READING));
    TRY(extent_cache_drop_file(catalog, id));
    for (int i = 0; i < SLICES_PER_STEP; i++) {
        const int more = blocklist_next(catalog, id, 0, &slice);
        if (more <= 0)
            return more < 0 ? more : 1;
        TRY(totals_add_unranked(catalog, row->domain, slice.count));
        TRY(forget_slice(work, &slice));
    }
    return 0;
}

static int forget_row(struct work *work, const struct file_row *row)
{
    struct catalog *catalog = work->volume->catalog;
    const bool is_directory = row->flags & FILE_DIRECTORY;
    const int is_bare = is_directory ? files_lose_all_in(catalog, row->id) : forget_some(work, row);
    if (is_bare < 0 || (!is_directory && !is_bare))
        return is_bare;
    work->stats.files_forgotten += !is_directory;
    return files_delete(catalog, row->id);
}

int forget_lost(struct work *work)
{
    struct catalog *catalog = work->volume->catalog;
    work_begin(work, "Forgetting deleted files", false);
    for (;;) {
        struct file_row row;
        const int found = files_first_lost(catalog, &row);
        if (found <= 0)
            return found;
        TRY(forget_row(work, &row));
        TRY(work_step(work, work->stats.files_forgotten, 0));
    }
}
