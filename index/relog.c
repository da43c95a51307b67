#include "index/relog.h"

#include "lib/base/clock.h"
#include "lib/state/file_queues.h"
#include "lib/state/handoffs.h"
#include "lib/state/schema.h"
#include "lib/state/totals.h"
#include "lib/task/file_cache.h"
#include "lib/task/open_files.h"

/* Logs the blocks that have one of `marks`, and with `all` every block that belongs in the
 * index. */
static int relog_slice(struct indexer *indexer, struct slice *slice, uint64_t marks, bool all)
{
    bool changed = false;
    for (size_t i = 0; i < slice->count; i++) {
        const uint64_t entry = slice->entries[i] & ~marks;
        const bool was_marked = entry != slice->entries[i];
        if (was_marked ? !(entry & ENTRY_YOUNG) : all && entry_is_indexed(entry)) {
            TRY(writelog_append(&indexer->volume->log, CHANGE_ADD, slice->start + i,
                                entry_hash(entry)));
            indexer->task->stats.blocks_logged++;
        }
        changed |= was_marked;
        slice->entries[i] = entry;
    }
    return changed ? blocklist_store(indexer->volume->catalog, slice) : 0;
}

/* Logs the blocks that the file's `flags` stand for, and clears those flags. */
static int relog_file(struct indexer *indexer, uint64_t id, unsigned flags)
{
    const struct stats *stats = &indexer->task->stats;
    struct catalog *catalog = indexer->volume->catalog;
    const uint64_t marks =
        (flags & FILE_DEFERRED ? ENTRY_DEFERRED : 0) | (flags & FILE_YOUNG ? ENTRY_YOUNG : 0);
    const uint64_t logged = stats->blocks_logged;
    struct file_row row = {0};
    struct slice slice;
    int more;
    for (uint64_t block = 0; (more = blocklist_next(catalog, id, block, &slice)) > 0;
         block = location_block(slice.start) + SLICE_BLOCKS) {
        TRY(relog_slice(indexer, &slice, marks, flags & FILE_UNINDEXED));
        TRY(task_step(indexer->task, stats->blocks_logged, 0));
    }
    TRY(more);
    if (flags & FILE_YOUNG) /* the ranking has left those blocks out */
        TRY(files_get(catalog, id, &row));
    TRY(totals_add_unranked(catalog, row.domain, stats->blocks_logged - logged));
    return files_mark(catalog, id, 0, flags | (flags & FILE_DEFERRED ? FILE_HELD : 0));
}

/* Held matches are retried once the snapshots or the qgroup limits have changed. */
static int retry_held(struct volume *volume)
{
    struct totals totals;
    uint64_t now = 0;
    TRY(totals_load(volume->catalog, &totals));
    if (totals.snapshots == SNAPSHOTS_NONE_HELD)
        return 0;
    TRY(fs_digest_snapshots(&volume->paths.fs, volume->paths.top, &now));
    if (totals.snapshots == (now | SNAPSHOTS_NOTED))
        return 0;
    TRY(files_retry_held(volume->catalog));
    return totals_set_snapshots(volume->catalog, SNAPSHOTS_NONE_HELD);
}

/* Returns 1 if the file's ENTRY_YOUNG blocks have reached min-age. Else notes when to look
 * again. */
static int has_reached_min_age(struct indexer *indexer, struct handle *file)
{
    struct file_row *row = &file->row;
    const uint64_t now = wall_ms();
    const uint64_t min_age = indexer->env->policy.min_age_ms;
    const uint64_t age = MAX(data_age_ms(&file->info, now), now - MIN(row->since, now));
    if (row->flags & (FILE_CHANGED | FILE_READING))
        return 0;
    if (!handle_is_current(file))
        row->flags |= FILE_CHANGED;
    else if (age >= min_age)
        return 1;
    row->due = row->flags & FILE_CHANGED ? now : now + min_age - age;
    return files_save(indexer->volume->catalog, row);
}

/* Keeps those of `*flags` that this pass can act on. */
static int due_flags(struct indexer *indexer, uint64_t id, unsigned *flags)
{
    CLEANUP(handle_close) struct handle file = HANDLE_INIT;
    int cause;
    const int opened =
        *flags & ~(unsigned)FILE_UNINDEXED ? handle_open(indexer->files, id, &file, &cause) : 0;
    TRY(opened);
    if (!opened || !handle_in_scope(indexer->env, &file))
        *flags &= FILE_UNINDEXED;
    if (*flags & FILE_DEFERRED && open_files_is_busy(indexer->env, indexer->task, file.file.fd))
        *flags &= ~(unsigned)FILE_DEFERRED;
    const int is_old_enough = *flags & FILE_YOUNG ? has_reached_min_age(indexer, &file) : 0;
    if (is_old_enough == 0)
        *flags &= ~(unsigned)FILE_YOUNG;
    return MIN(is_old_enough, 0);
}

static int next_file(const struct indexer *indexer, bool retries, uint64_t *id, unsigned *flags)
{
    const uint64_t due_max = indexer->env->policy.debounces ? wall_ms() : INT64_MAX;
    return files_next_to_log(indexer->volume->catalog, retries, due_max, id, flags);
}

/* FILE_DEFERRED preserves a handoff if the pass is stopped, or the file is outside its paths. */
static int collect_handoffs(struct indexer *indexer)
{
    int more;
    for (uint64_t id = 0; (more = handoffs_collect(indexer->volume->catalog, &id)) > 0;
         indexer->task->stats.handoffs_collected++) {
        unsigned flags = FILE_DEFERRED;
        TRY(files_mark(indexer->volume->catalog, id, flags, 0));
        TRY(due_flags(indexer, id, &flags));
        if (flags)
            TRY(relog_file(indexer, id, flags));
    }
    return more;
}

int relog_pending(struct indexer *indexer, bool retries)
{
    uint64_t id = 0;
    unsigned flags = 0;
    int more;
    task_begin(indexer->task, "Logging blocks again", false);
    if (indexer->env->policy.may_share)
        TRY(collect_handoffs(indexer));
    if (retries)
        TRY(retry_held(indexer->volume));
    while ((more = next_file(indexer, retries, &id, &flags)) > 0) {
        TRY(due_flags(indexer, id, &flags));
        if (flags)
            TRY(relog_file(indexer, id, flags));
        TRY(task_step(indexer->task, indexer->task->stats.blocks_logged, 0));
    }
    return more;
}
