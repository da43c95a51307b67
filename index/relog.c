#include "index/relog.h"

#include "index/retry.h"
#include "lib/base/clock.h"
#include "lib/state/file_queues.h"
#include "lib/state/suspended.h"
#include "lib/state/totals.h"
#include "lib/task/file_cache.h"

/* Logs the blocks that are ENTRY_YOUNG if `marks` has that, and with `all` every block that belongs
 * in the index. */
static int relog_slice(struct indexer *indexer, struct slice *slice, uint64_t marks, bool all)
{
    bool changed = false;
    for (size_t i = 0; i < slice->count; i++) {
        const uint64_t entry = slice->entries[i] & ~marks;
        const bool was_marked = entry != slice->entries[i];
        if (was_marked || (all && entry_is_indexed(entry))) {
            TRY(writelog_append(&indexer->volume->log, CHANGE_ADD, slice->start + i,
                                entry_hash(entry)));
            indexer->task->stats.blocks_logged++;
        }
        changed |= was_marked;
        slice->entries[i] = entry;
    }
    return changed ? blocklist_store(indexer->volume->catalog, slice) : 0;
}

/* Logs the blocks that the file's `flags` stand for, and clears those flags. The blocks of a file
 * that is FILE_UNINDEXED are logged up to the location `*reached`. */
static int relog_file(struct indexer *indexer, uint64_t id, unsigned flags, uint64_t *reached)
{
    const struct stats *stats = &indexer->task->stats;
    struct catalog *catalog = indexer->volume->catalog;
    const uint64_t marks = flags & FILE_YOUNG ? ENTRY_YOUNG : 0;
    const uint64_t logged = stats->blocks_logged;
    struct file_row row = {0};
    struct slice slice;
    int more;
    const uint64_t start = location_file(*reached) == id ? location_block(*reached) : 0;
    for (uint64_t block = marks ? 0 : start;
         (more = blocklist_next(catalog, id, block, &slice)) > 0;
         block = location_block(slice.start) + SLICE_BLOCKS) {
        const bool all = flags & FILE_UNINDEXED && location_block(slice.start) >= start;
        const uint64_t before = stats->blocks_logged;
        TRY(relog_slice(indexer, &slice, marks, all));
        if (all)
            *reached = slice.start + SLICE_BLOCKS;
        if (all || stats->blocks_logged > before) /* the others are read again after a stop */
            TRY(task_step(indexer->task, stats->blocks_logged, 0));
    }
    TRY(more);
    if (flags & FILE_YOUNG) /* the ranking has left those blocks out */
        TRY(files_get(catalog, id, &row));
    TRY(totals_add_unranked(catalog, row.domain, stats->blocks_logged - logged));
    return files_mark(catalog, id, 0, flags);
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
    const int opened = *flags & FILE_YOUNG ? handle_open(indexer->files, id, &file, &cause) : 0;
    TRY(opened);
    if (!opened || !handle_in_scope(indexer->env, &file))
        *flags &= FILE_UNINDEXED;
    const int is_old_enough = *flags & FILE_YOUNG ? has_reached_min_age(indexer, &file) : 0;
    if (is_old_enough == 0)
        *flags &= ~(unsigned)FILE_YOUNG;
    return MIN(is_old_enough, 0);
}

static int next_file(const struct indexer *indexer, uint64_t *id, unsigned *flags)
{
    const uint64_t due_max = indexer->env->policy.debounces ? wall_ms() : INT64_MAX;
    return files_next_to_log(indexer->volume->catalog, due_max, id, flags);
}

static int relog_files(struct indexer *indexer, uint64_t *reached)
{
    uint64_t id = 0;
    unsigned flags = 0;
    int more;
    while ((more = next_file(indexer, &id, &flags)) > 0) {
        TRY(due_flags(indexer, id, &flags));
        if (flags)
            TRY(relog_file(indexer, id, flags, reached));
        TRY(task_step(indexer->task, indexer->task->stats.blocks_logged, 0));
    }
    return more;
}

/* The position is saved among the logs, so a rebuild of the index removes it with them. */
int relog_pending(struct indexer *indexer, bool retries)
{
    uint64_t reached = 0;
    const struct suspended work = {indexer->volume->logs, "relog", .numbers = &reached, .count = 1};
    task_begin(indexer->task, "Logging blocks again", false);
    if (indexer->env->policy.may_share)
        TRY(retry_handoffs(indexer));
    if (retries)
        TRY(retry_due(indexer));
    const int is_resumed = suspended_load(&work);
    TRY(is_resumed);
    const int result = relog_files(indexer, &reached);
    if (result == -ECANCELED && reached) {
        TRY(volume_commit(indexer->volume));
        TRY(suspended_save(&work));
    }
    return result == 0 && is_resumed ? suspended_remove(&work) : result;
}
