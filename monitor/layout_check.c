#include "monitor/layout_check.h"

#include "lib/fs/btrfs_changes.h"
#include "lib/state/layout_checks.h"
#include "monitor/layout_compare.h"

#define COUNTS_PER_STEP 256

#define HOUR_US UINT64_C(3600000000)
#define AUDIT_ROUND_US (HOUR_US * 24 * 7)
#define AUDIT_PAUSE_US (HOUR_US * 12)

/* The position is stored only with a stop, since nothing else needs it. */
static int pause_if_stopped(struct scan_ctx *ctx, const struct subvolume_row *row, int result)
{
    if (result == -ECANCELED)
        TRY(subvolumes_save(ctx->volume->catalog, row));
    return result;
}

static int check_inodes(struct scan_ctx *ctx, const struct new_extent_search *search,
                        struct subvolume_row *subvolume)
{
    for (size_t i = 0; i < search->count; i++) {
        struct file_row row;
        const int found = files_find(ctx->volume->catalog, subvolume->id, search->inodes[i], &row);
        TRY(found);
        subvolume->position = search->inodes[i];
        TRY(found ? layout_compare(ctx, &row, false) : 0);
    }
    subvolume->position = search->next_inode;
    return search->next_inode ? task_step(ctx->task, 0, 0) : 0;
}

static int check_generations(struct scan_ctx *ctx, struct subvolume_row *row)
{
    const struct volume *volume = ctx->volume;
    struct new_extent_search search = {row->id, row->generation, row->position, 0, 0, {0}};
    bool is_worth_recording = row->position != 0;
    int error =
        row->position ? 0 : btrfs_subvolume_generation(volume->paths.top, row->id, &row->pending);
    while (error == 0 && (error = btrfs_find_new_extents(volume->paths.top, &search)) == 0) {
        is_worth_recording |= search.count > 0 || search.items >= ITEMS_WORTH_RECORDING;
        TRY(pause_if_stopped(ctx, row, check_inodes(ctx, &search, row)));
        if (search.next_inode == 0)
            break;
    }
    if (error == -ENOENT)
        return subvolumes_delete(volume->catalog, row->id);
    if (error < 0)
        return task_tolerate(ctx->task, "search a subvolume for new extents", error);
    if (!is_worth_recording || row->generation == row->pending)
        return 0;
    row->generation = row->pending;
    return subvolumes_save(volume->catalog, row);
}

/* Returns 1 if the file has a block that is not known to be reflinked. */
static int has_unmatched(struct catalog *catalog, uint64_t file)
{
    struct slice slice;
    int more;
    for (uint64_t block = 0; (more = blocklist_next(catalog, file, block, &slice)) > 0;
         block = location_block(slice.start) + SLICE_BLOCKS)
        for (size_t i = 0; i < slice.count; i++)
            if (slice.entries[i] != HASH_NONE && !(slice.entries[i] & ENTRY_MATCHED))
                return 1;
    return more;
}

static int check_count(struct scan_ctx *ctx, const struct extent_count *recorded)
{
    const struct volume *volume = ctx->volume;
    struct file_row row;
    uint64_t count;
    if (recorded->count == 1) { /* see layout_signs_note_shared() */
        const int may_move = has_unmatched(volume->catalog, recorded->file);
        if (may_move <= 0)
            return may_move < 0 ? may_move : extent_counts_delete(volume->catalog, recorded->file);
    } else if (fs_count_extents(&volume->paths.fs, volume->paths.top, recorded->inode, &count) <
                   0 ||
               count == recorded->count) {
        return 0;
    }
    const int found = files_get(volume->catalog, recorded->file, &row);
    return found > 0 ? layout_compare(ctx, &row, false) : found;
}

static int check_counts(struct scan_ctx *ctx, struct subvolume_row *row)
{
    struct extent_count counts[COUNTS_PER_STEP];
    int listed;
    while ((listed = extent_counts_list(ctx->volume->catalog, row->position, counts,
                                        COUNTS_PER_STEP)) > 0) {
        for (const struct extent_count *count = counts; count < counts + listed; count++) {
            TRY(check_count(ctx, count));
            row->position = count->file;
        }
        TRY(task_step(ctx->task, 0, 0));
    }
    row->position = 0;
    return listed;
}

int layout_check_signs(struct scan_ctx *ctx)
{
    struct catalog *catalog = ctx->volume->catalog;
    struct subvolume_row row;
    int more;
    task_begin(ctx->task, "Looking for moved blocks", false);
    for (uint64_t id = 0; (more = subvolumes_from(catalog, id, &row)) > 0; id = row.id + 1) {
        const bool was_paused = row.position != 0;
        TRY(ctx->volume->paths.fs.can_search_tree
                ? check_generations(ctx, &row)
                : pause_if_stopped(ctx, &row, check_counts(ctx, &row)));
        if (was_paused)
            TRY(subvolumes_save(catalog, &row));
    }
    return more;
}

/* Each file stands for an equal share of a round's time. */
static int audit_until(struct scan_ctx *ctx, struct audit *audit, uint64_t now)
{
    struct catalog *catalog = ctx->volume->catalog;
    uint64_t files = 0;
    TRY(audit_count_files(catalog, &files));
    task_begin(ctx->task, "Auditing layouts", false);
    for (uint64_t done = 0; done < files && audit->done_until_us < now; done++) {
        struct file_row row = {.id = audit->last_file};
        int found = files_next(catalog, &row);
        if (found == 0) {
            row.id = NO_FILE;
            found = files_next(catalog, &row);
        }
        TRY(found > 0 ? layout_compare(ctx, &row, true) : found);
        audit->last_file = row.id;
        audit->done_until_us += MAX(AUDIT_ROUND_US / files, 1);
        TRY(task_step(ctx->task, done, files));
    }
    audit->done_until_us = MAX(audit->done_until_us, now);
    return 0;
}

int layout_check_audit(struct scan_ctx *ctx, bool all)
{
    struct catalog *catalog = ctx->volume->catalog;
    const uint64_t now = ctx->env->started_ms * 1000;
    struct audit audit;
    TRY(audit_load(catalog, &audit));
    /* A new catalog has nothing to audit, and a clock that was set back must not delay it. */
    if (!all && (audit.done_until_us == 0 || audit.done_until_us > now + AUDIT_ROUND_US))
        return audit_save(catalog, &(struct audit){audit.last_file, now});
    if (!all && audit.done_until_us + AUDIT_PAUSE_US > now)
        return 0;
    audit.done_until_us = MAX(all ? 1 : audit.done_until_us, now - MIN(AUDIT_ROUND_US, now));
    const int result = audit_until(ctx, &audit, now);
    if (result == 0 || result == -ECANCELED)
        TRY(audit_save(catalog, &audit));
    return result;
}
