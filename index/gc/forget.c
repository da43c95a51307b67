#include "index/gc/forget.h"

#include "lib/state/places.h"

static int forget_chunk(struct work *work, struct chunk *chunk)
{
    for (size_t i = 0; i < chunk->count; i++)
        if (entry_is_indexed(chunk->entries[i]))
            TRY(work_log(work, CHANGE_REMOVE, chunk->start + i, entry_hash(chunk->entries[i])));
    chunk->count = 0;
    return blocklist_store(work->volume->catalog, chunk);
}

static int forget_file(struct work *work, uint64_t id)
{
    struct catalog *catalog = work->volume->catalog;
    struct chunk chunk;
    int more;
    /* If the pass stops half way and the file turns up again, it must be read from the start. */
    TRY(files_mark(catalog, id, FILE_CHANGED, FILE_READING));
    TRY(catalog_run(catalog, "DELETE FROM places WHERE file = ?", VALUES(id)));
    while ((more = blocklist_next(catalog, id, 0, &chunk)) > 0) {
        TRY(forget_chunk(work, &chunk));
        TRY(work_step(work, work->tally.files_forgotten, 0));
    }
    work->tally.files_forgotten++;
    return more;
}

int forget_lost(struct work *work)
{
    struct catalog *catalog = work->volume->catalog;
    work_begin(work, "Forgetting deleted files", false);
    for (;;) {
        struct file_row row = {.parent = PARENT_LOST};
        const int found = files_next_in(catalog, &row);
        if (found <= 0)
            return found;
        if (row.flags & FILE_DIRECTORY)
            TRY(files_lose_all_in(catalog, row.id));
        else
            TRY(forget_file(work, row.id));
        TRY(catalog_run(catalog, "DELETE FROM files WHERE id = ?", VALUES(row.id)));
        if (catalog_changes(catalog) == 0)
            return ERROR_CATALOG_DAMAGED;
        TRY(work_step(work, work->tally.files_forgotten, 0));
    }
}
