#include "index/retry.h"

#include "index/dedupe/quota.h"
#include "index/gc/extent_usage.h"
#include "index/plan/circumstances.h"
#include "lib/fs/btrfs_quota.h"
#include "lib/state/deferred.h"
#include "lib/state/handoffs.h"
#include "lib/task/open_files.h"

/* What one pass spends on the probes of one event. */
#define PROBED_SLICES_MAX 1024
#define PROBED_EXTENTS_MAX 4096

struct retrier {
    struct indexer *indexer;
    struct deferred_editor deferred;
    struct list_editor list;
};

#define RETRIER_OF(indexer_)                                                       \
    ((struct retrier){(indexer_), .deferred.catalog = (indexer_)->volume->catalog, \
                      .list.catalog = (indexer_)->volume->catalog})

static int retry_block(struct retrier *retrier, uint64_t location)
{
    struct deferral deferral;
    uint64_t entry;
    TRY(deferred_get(&retrier->deferred, location, &deferral));
    if (deferral.event == EVENT_NONE)
        return 0;
    TRY(deferred_set(&retrier->deferred, location, (struct deferral){0}));
    TRY(editor_get(&retrier->list, location, &entry));
    if (entry_hash(entry) == HASH_NONE || entry & ENTRY_YOUNG)
        return 0;
    return task_log(retrier->indexer->task, CHANGE_ADD, location, entry_hash(entry));
}

/* Returns 1 and opens the file if this host owns it, and it is in the scope. */
static int open_ours(struct indexer *indexer, uint64_t id, struct handle *file)
{
    struct catalog *catalog = indexer->volume->catalog;
    struct file_row row;
    int cause;
    const int found = files_get(catalog, id, &row);
    if (found <= 0 || files_is_remote(catalog, &row))
        return MIN(found, 0);
    const int opened = handle_open(indexer->files, id, file, &cause);
    return opened <= 0 ? opened : handle_in_scope(indexer->env, file);
}

/* On btrfs the planner needs all matches of a disk extent at once. So whatever is due takes the
 * file's other deferred blocks along, except for the slices that have only EVENT_DATA. */
static int retry_file(struct indexer *indexer, uint64_t id)
{
    CLEANUP(handle_close) struct handle file = HANDLE_INIT;
    struct task *task = indexer->task;
    const int opened = open_ours(indexer, id, &file);
    if (opened <= 0 || open_files_is_busy(indexer->env, task, file.file.fd))
        return opened < 0 ? opened : task_step(task, task->stats.blocks_logged, 0);
    uint64_t start;
    int more;
    for (uint64_t block = 0;
         (more = deferred_next_slice(indexer->volume->catalog, id, block, &start)) > 0;
         block = location_block(start) + SLICE_BLOCKS) {
        struct retrier retrier = RETRIER_OF(indexer);
        for (size_t i = 0; i < SLICE_BLOCKS; i++)
            TRY(retry_block(&retrier, start + i));
        TRY(deferred_flush(&retrier.deferred));
        TRY(task_step(task, task->stats.blocks_logged, 0));
    }
    return more;
}

/* EVENT_NEXT_PASS preserves a handoff if the pass is stopped, or the file is outside its paths. */
int retry_handoffs(struct indexer *indexer)
{
    int more;
    for (uint64_t id = 0; (more = handoffs_collect(indexer->volume->catalog, &id)) > 0;
         indexer->task->stats.handoffs_collected++) {
        TRY(deferred_accept_handoff(indexer->volume->catalog, id));
        TRY(retry_file(indexer, id));
    }
    return more;
}

static int retry_event(struct indexer *indexer, struct circumstances *known,
                       enum deferral_event event)
{
    struct catalog *catalog = indexer->volume->catalog;
    struct deferred_position position = {0};
    uint32_t now;
    int more = deferred_has_event(catalog, event);
    if (more <= 0)
        return more;
    TRY(circumstances_get(known, event, NO_FILE, &now));
    while ((more = deferred_next_due(catalog, event, now, &position)) > 0)
        TRY(retry_file(indexer, position.file));
    return more;
}

int retry_due(struct indexer *indexer)
{
    struct circumstances known = {.env = indexer->env};
    for (int event = EVENT_NEXT_PASS; event < EVENT_LIMIT; event++)
        TRY(retry_event(indexer, &known, (enum deferral_event)event));
    return 0;
}

/* Returns 1 if no reflink keeps the planner from the extent. On btrfs those of the arena and of
 * cataloged files do not, since compaction can move them, unless quotas are on. */
static int is_unheld(struct indexer *indexer, const struct extent *extent, size_t *extents_seen)
{
    CLEANUP(extent_usage_free) struct extent_usage usage = {0};
    if (!(extent->flags & EXTENT_REFLINKED))
        return 1;
    const int mode = extent->flags & EXTENT_EXACT ? quota_mode(indexer->quota) : QUOTA_FULL;
    if (mode != QUOTA_OFF)
        return MIN(mode, 0);
    const int found = extent_usage_find(indexer->env, extent->disk_extent.address,
                                        extent->disk_extent.disk_size, &usage);
    *extents_seen += usage.users.count;
    return found <= 0 ? task_tolerate(indexer->task, "find the users of an extent", found)
                      : usage.obstacle == SKIP_NONE;
}

/* Returns 1 if a block of the slice waits for EVENT_UNSHARED, and that has come. */
static int is_unshared(struct indexer *indexer, const struct handle *file, uint64_t start,
                       size_t *extents_seen)
{
    const uint64_t size = volume_block_size(indexer->volume);
    const uint64_t offset = volume_offset(indexer->volume, start);
    struct deferred_editor deferred = {.catalog = indexer->volume->catalog};
    struct extent_cursor cursor;
    extents_start(&cursor, &file->file, offset, offset + SLICE_BLOCKS * size);
    cursor.syncs = false;
    uint64_t seen_until = 0;
    for (size_t i = 0; i < SLICE_BLOCKS; i++) {
        const struct extent *extent;
        struct deferral deferral;
        TRY(deferred_get(&deferred, start + i, &deferral));
        if (deferral.event != EVENT_UNSHARED || offset + i * size < seen_until)
            continue;
        const int found = extents_seek(&cursor, offset + i * size, &extent);
        if (found <= 0)
            return task_tolerate(indexer->task, "list extents", found);
        const int has_come =
            extent->offset <= offset + i * size ? is_unheld(indexer, extent, extents_seen) : 0;
        if (has_come != 0)
            return has_come;
        seen_until = extent_end(extent);
        ++*extents_seen;
    }
    return 0;
}

/* Returns 1 if the event has come for the slice. */
static int probe_slice(struct indexer *indexer, enum deferral_event event, uint64_t start,
                       size_t *extents_seen)
{
    CLEANUP(handle_close) struct handle file = HANDLE_INIT;
    const int opened = open_ours(indexer, location_file(start), &file);
    if (opened <= 0)
        return opened;
    return event == EVENT_UNSHARED ? is_unshared(indexer, &file, start, extents_seen)
                                   : fs_is_read_only(file.file.fs, file.file.fd) == 0;
}

static int probe_event(struct indexer *indexer, enum deferral_event event)
{
    uint64_t starts[PROBED_SLICES_MAX];
    size_t extents_seen = 0;
    const int count = deferred_sample(indexer->volume->catalog, event, starts, ARRAY_SIZE(starts));
    for (int i = 0; i < count && extents_seen < PROBED_EXTENTS_MAX; i++) {
        const int has_come = probe_slice(indexer, event, starts[i], &extents_seen);
        TRY(has_come);
        TRY(has_come ? retry_file(indexer, location_file(starts[i]))
                     : task_step(indexer->task, indexer->task->stats.blocks_logged, 0));
    }
    return MIN(count, 0);
}

int retry_probe(struct indexer *indexer)
{
    TRY(probe_event(indexer, EVENT_UNSHARED));
    return probe_event(indexer, EVENT_WRITABLE);
}

int retry_without_source(struct indexer *indexer, struct sorter *blocks)
{
    struct retrier retrier = RETRIER_OF(indexer);
    TRY(sorter_seek(blocks, 0));
    for (const struct tuple *block; (block = sorter_peek(blocks));) {
        if (!is_arena(location_file(block->word[0])))
            TRY(retry_block(&retrier, block->word[0]));
        TRY(sorter_advance(blocks));
    }
    return deferred_flush(&retrier.deferred);
}
