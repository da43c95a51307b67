#include "index/gc/survey.h"

#include "index/gc/compact.h"
#include "index/gc/ctx.h"
#include "lib/base/clock.h"
#include "lib/fs/btrfs_extent_tree.h"
#include "lib/fs/btrfs_tree.h"
#include "lib/state/survey_queue.h"

/* The most files, or batches of a file's extents, between two checks for a stop. */
#define SEARCHES_PER_STEP 64

/* Storing the position in the extent tree changes that tree again. So a pass that has nothing else
 * to store lets the next one repeat up to this many extents, and an idle volume stays idle. */
#define REPEATED_EXTENTS_MAX 16384

static bool can_survey(const struct gc_ctx *ctx)
{
    return ctx->volume->paths.fs.can_search_tree && !ctx->env->policy.leaves_arena;
}

/* At first all files are queued, so no older change matters. A state that is ahead of the
 * filesystem has come from another one. */
static int find_position(struct gc_ctx *ctx, struct survey_position *position, uint64_t *committed)
{
    struct catalog *catalog = ctx->volume->catalog;
    TRY(btrfs_commit(ctx->volume->paths.top, committed));
    TRY(survey_position_load(catalog, position));
    if (position->since != 0 && MAX(position->since, position->until) <= *committed)
        return 0;
    *position = (struct survey_position){*committed, *committed, 0, 0};
    TRY(survey_queue_add_all(catalog));
    return survey_position_save(catalog, position);
}

/* No cataloged file leads to an extent that the plan has left to snapshots. So with snapshots, the
 * first survey covers the changes of the first pass, of which a kill could lose the rows. */
int survey_queue_changed_files(struct gc_ctx *ctx)
{
    struct catalog *catalog = ctx->volume->catalog;
    const uint64_t due_max = ctx->env->policy.debounces ? wall_ms() : INT64_MAX;
    struct survey_position position;
    uint64_t committed;
    if (!can_survey(ctx))
        return 0;
    TRY(survey_position_load(catalog, &position));
    if (position.since == 0 && ctx->volume->paths.fs.has_snapshots)
        TRY(find_position(ctx, &position, &committed));
    return survey_queue_add_changed(catalog, due_max);
}

int survey_queue_everything(struct gc_ctx *ctx)
{
    if (!can_survey(ctx))
        return 0;
    TRY(disk_extents_wake_all(ctx->volume->catalog));
    return survey_queue_add_all(ctx->volume->catalog);
}

/* Notes some partial pieces of the first file of the range, and takes them off the range. What lies
 * beyond the end of a file cannot be moved. */
static int survey_some(struct gc_ctx *ctx, struct survey_range *range)
{
    struct catalog *catalog = ctx->volume->catalog;
    struct file_row row = {.id = range->first - 1};
    const int found = files_next(catalog, &row);
    if (found <= 0 || row.id > range->last) {
        range->first = range->last + 1;
        return MIN(found, 0);
    }
    struct extent pieces[EXTENT_BATCH];
    const int count = btrfs_tree_list_extents(ctx->volume->paths.top, row.subvolume, row.inode,
                                              row.id == range->first ? range->offset : 0,
                                              MAX(row.size, 1), pieces);
    TRY(task_tolerate(ctx->task, "list extents", count == -ENOENT ? 0 : count));
    uint64_t last = 0;
    for (const struct extent *piece = pieces; piece < pieces + MAX(count, 0); piece++) {
        if (piece->length == piece->disk_extent.size || piece->disk_extent.address == last)
            continue;
        TRY(disk_extents_note(catalog, piece));
        last = piece->disk_extent.address;
    }
    const bool is_done = count < EXTENT_BATCH;
    range->first = row.id + is_done;
    range->offset = is_done ? 0 : extent_end(&pieces[count - 1]);
    return 0;
}

static int survey_files(struct gc_ctx *ctx)
{
    struct catalog *catalog = ctx->volume->catalog;
    struct survey_range range;
    int more;
    while ((more = survey_queue_take(catalog, &range)) > 0) {
        for (int i = 0; i < SEARCHES_PER_STEP && range.first <= range.last; i++)
            TRY(survey_some(ctx, &range));
        TRY(survey_queue_add(catalog, range));
        TRY(task_step(ctx->task, range.first, 0));
    }
    return more;
}

/* Most items of a changed leaf have not changed themselves. */
static int survey_item(struct compaction *compaction, const struct extent_item *item)
{
    const struct volume *volume = compaction->ctx->volume;
    if (item->disk_size <= volume->paths.fs.unit)
        return 0;
    struct disk_extent_row row = {.address = item->address};
    const int has_row = disk_extents_get(volume->catalog, item->address, &row);
    TRY(has_row);
    if (has_row && row.disk_size == item->disk_size &&
        (row.rank == RANK_UNEXAMINED ||
         (row.generation == item->generation && row.references == item->references)))
        return 0;
    /* That a snapshot uses all of it tells nothing of the cataloged files. */
    const struct snapshot *user = snapshots_find(&volume->snapshots, item->subvolume);
    const bool is_held = user && user->origin && !snapshot_is_live(user);
    const int is_whole = has_row || is_held ? 0 : btrfs_tree_is_used_whole(volume->paths.top, item);
    if (is_whole != 0)
        return task_tolerate(compaction->ctx->task, "list extents", is_whole);
    row.disk_size = item->disk_size;
    return compaction_examine(compaction, &row);
}

static int survey_extent_tree(struct compaction *compaction, struct survey_position *position)
{
    struct gc_ctx *ctx = compaction->ctx;
    struct catalog *catalog = ctx->volume->catalog;
    for (uint64_t seen = 0; position->since != position->until;) {
        struct extent_item items[CHANGED_EXTENTS_BATCH];
        const int count = btrfs_extents_changed(ctx->volume->paths.top, position->since,
                                                position->address, items);
        TRY(count);
        for (int i = 0; i < count; i++)
            TRY(survey_item(compaction, &items[i]));
        seen += (uint64_t)count;
        position->address = count == CHANGED_EXTENTS_BATCH ? items[count - 1].address + 1 : 0;
        if (position->address == 0)
            position->since = position->until;
        if (catalog_is_changed(catalog) || !ctx->env->policy.debounces ||
            seen > REPEATED_EXTENTS_MAX)
            TRY(survey_position_save(catalog, position));
        TRY(task_step(ctx->task, seen, 0));
    }
    return 0;
}

static int examine_noted(struct compaction *compaction)
{
    struct gc_ctx *ctx = compaction->ctx;
    for (uint64_t done = 0;; done++) {
        struct disk_extent_row row = DISK_EXTENTS_START;
        const int found = disk_extents_next_by_rank(ctx->volume->catalog, &row);
        if (found <= 0 || row.rank != RANK_UNEXAMINED)
            return MIN(found, 0);
        TRY(compaction_examine(compaction, &row));
        TRY(task_step(ctx->task, done, 0));
    }
}

static int wake_waiting(struct compaction *compaction)
{
    struct catalog *catalog = compaction->ctx->volume->catalog;
    uint64_t now, now_with_paths;
    if (compaction->ctx->env->settings->shares_snapshots)
        TRY(disk_extents_wake_in(catalog, CIRCUMSTANCES_KEPT));
    const int any = disk_extents_has_waiting(catalog);
    if (any <= 0)
        return any;
    TRY(compaction_circumstances(compaction, false, &now));
    TRY(compaction_circumstances(compaction, true, &now_with_paths));
    return disk_extents_wake(catalog, now, now_with_paths);
}

int survey_run(struct gc_ctx *ctx)
{
    if (!can_survey(ctx))
        return 0;
    CLEANUP(compaction_free) struct compaction compaction = COMPACTION_INIT(ctx);
    struct survey_position position;
    uint64_t committed;
    task_begin(ctx->task, "Looking for dead space", false);
    file_cache_flush(ctx->files); /* an open file keeps its extents after it is deleted */
    TRY(find_position(ctx, &position, &committed));
    TRY(snapshots_reload(ctx->volume));
    TRY(wake_waiting(&compaction));
    TRY(survey_files(ctx));
    TRY(survey_extent_tree(&compaction, &position)); /* what a stop has left */
    position.until = committed;
    TRY(survey_extent_tree(&compaction, &position));
    return examine_noted(&compaction);
}

int survey_examine_noted(struct gc_ctx *ctx)
{
    CLEANUP(compaction_free) struct compaction compaction = COMPACTION_INIT(ctx);
    TRY(wake_waiting(&compaction));
    return examine_noted(&compaction);
}

static int drop_freed_from(struct gc_ctx *ctx, uint64_t *address)
{
    struct catalog *catalog = ctx->volume->catalog;
    struct disk_extent_row row;
    int more;
    for (uint64_t done = 0; (more = disk_extents_first_from(catalog, *address, &row)) > 0; done++) {
        struct extent_item item;
        const int exists = btrfs_extent_item(ctx->volume->paths.top, row.address, &item);
        TRY(exists);
        if (!exists || item.generation != row.generation)
            TRY(disk_extents_delete(catalog, row.address));
        *address = row.address + 1;
        TRY(task_step(ctx->task, done, 0));
    }
    return more;
}

int survey_drop_freed(struct gc_ctx *ctx)
{
    struct survey_position position;
    TRY(survey_position_load(ctx->volume->catalog, &position));
    const uint64_t start = position.audited;
    const int result = drop_freed_from(ctx, &position.audited);
    if (result == 0)
        position.audited = 0;
    if ((result == 0 || result == -ECANCELED) && position.audited != start)
        TRY(survey_position_save(ctx->volume->catalog, &position));
    return result;
}
