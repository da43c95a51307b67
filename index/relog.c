#include "index/relog.h"

#include "lib/state/handle.h"
#include "lib/state/schema.h"

static int relog_chunk(struct work *work, struct chunk *chunk, bool all)
{
    bool changed = false;
    for (size_t i = 0; i < chunk->count; i++) {
        const uint64_t entry = chunk->entries[i];
        if (entry & ENTRY_DEFERRED || (all && entry_is_indexed(entry))) {
            TRY(writelog_append(&work->volume->log, CHANGE_ADD, chunk->start + i,
                                entry_hash(entry)));
            work->tally.blocks_logged++;
        }
        changed |= (entry & ENTRY_DEFERRED) != 0;
        chunk->entries[i] = entry & ~ENTRY_DEFERRED;
    }
    return changed ? blocklist_store(work->volume->catalog, chunk) : 0;
}

static int relog_file(struct work *work, uint64_t id, bool all)
{
    struct catalog *catalog = work->volume->catalog;
    struct chunk chunk;
    int more;
    for (uint64_t block = 0; (more = blocklist_next(catalog, id, block, &chunk)) > 0;
         block = location_block(chunk.start) + CHUNK_BLOCKS) {
        TRY(relog_chunk(work, &chunk, all));
        TRY(work_step(work, work->tally.blocks_logged, 0));
    }
    TRY(more);
    return files_mark(catalog, id, 0, FILE_UNINDEXED | FILE_DEFERRED | FILE_HELD);
}

static int release_held(struct volume *volume)
{
    uint64_t then = 0;
    uint64_t now = 0;
    TRY(catalog_get(volume->catalog, "SELECT snapshots FROM totals", NO_VALUES, &then));
    if (then != 0)
        TRY(fs_digest_snapshots(&volume->site.fs, volume->site.top, &now));
    if (then == 0 || then == (now | SNAPSHOTS_NOTED))
        return 0;
    TRY(catalog_run(volume->catalog, "UPDATE files SET flags = flags | ? WHERE flags & ?",
                    VALUES(FILE_DEFERRED, FILE_HELD)));
    return catalog_run(volume->catalog, "UPDATE totals SET snapshots = 0", NO_VALUES);
}

/* Returns 1 if this pass could share the file. */
static int can_retry(struct work *work, uint64_t id)
{
    CLEANUP(handle_close) struct handle file = HANDLE_INIT;
    int cause;
    const int opened = work->may_share ? handle_open(work, id, &file, &cause) : 0;
    return opened > 0 ? handle_in_scope(work, &file) : opened;
}

int relog_pending(struct work *work)
{
    struct catalog *catalog = work->volume->catalog;
    uint64_t id = 0;
    int more;
    work_begin(work, "Logging blocks again", false);
    TRY(release_held(work->volume));
    while ((more = catalog_get(catalog,
                               "SELECT id FROM files INDEXED BY files_to_log"
                               " WHERE flags & 12 AND id > ? LIMIT 1",
                               VALUES(id), &id)) > 0) {
        struct file_row row = {0};
        TRY(files_get(catalog, id, &row));
        const int due = row.flags & FILE_UNINDEXED ? 1 : can_retry(work, id);
        TRY(due);
        if (due)
            TRY(relog_file(work, id, row.flags & FILE_UNINDEXED));
    }
    return more;
}
