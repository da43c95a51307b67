#include "monitor/snapshot_diff.h"

#include "lib/state/layout_checks.h"
#include "lib/task/snapshot_delta.h"
#include "monitor/walk.h"

/* In a position: the changes of the snapshot itself are done, and those of its base are next. */
#define IN_BASE (UINT64_C(1) << 62)

#define BATCHES_PER_STEP 16

static struct snapshot *find_predecessor(const struct snapshots *snapshots,
                                         const struct snapshot *heir)
{
    for (struct snapshot *member = snapshots->items + snapshots->count;
         member > snapshots->items;) {
        member--;
        if (member->row.family == heir->row.family && member->row.flags & SNAPSHOT_WALKED &&
            (member->base || member->subvolume.is_deleted))
            return member;
    }
    return NULL;
}

/* Returns 1 unless it is writable and new, which inotify reports like any directory. */
static int begin_walking(struct volume *volume, struct snapshot *heir)
{
    struct snapshot *old = find_predecessor(&volume->snapshots, heir);
    const bool needs_walk =
        old || heir->row.flags & SNAPSHOT_PRUNED || heir->subvolume.is_read_only;
    if (old) {
        TRY(files_inherit(volume->catalog, old->row.id, heir->row.id));
        /* Equal files may lie elsewhere in it, as after a rollback. So all layouts are compared. */
        TRY(subvolumes_save(volume->catalog, &(struct subvolume_row){.id = heir->row.id}));
        old->row.flags = (old->row.flags & ~(unsigned)SNAPSHOT_WALKED) | SNAPSHOT_PRUNED;
        TRY(snapshot_rows_save(volume->catalog, &old->row));
    } else if (heir->row.flags & SNAPSHOT_PRUNED) { /* its lists have only the deltas */
        TRY(files_mark_subvolume(volume->catalog, heir->row.id, FILE_CHANGED));
    }
    heir->row.flags = (heir->row.flags & ~(unsigned)SNAPSHOT_PRUNED) | SNAPSHOT_WALKED;
    heir->row.base = 0;
    TRY(snapshot_rows_save(volume->catalog, &heir->row));
    return needs_walk;
}

/* It may have been walked while it was writable, or by release 1.0.0. The comparison finds the rows
 * again that it needs. */
static int begin_pruning(struct catalog *catalog, struct snapshot *snapshot)
{
    struct file_row root;
    const int has_rows = files_find(catalog, snapshot->row.id, SUBVOLUME_ROOT_INODE, &root);
    TRY(has_rows > 0 ? files_lose_subvolume(catalog, snapshot->row.id, root.id) : has_rows);
    snapshot->row.flags = (snapshot->row.flags & ~(unsigned)SNAPSHOT_WALKED) | SNAPSHOT_PRUNED;
    snapshot->row.base = 0;
    return snapshot_rows_save(catalog, &snapshot->row);
}

int snapshot_diff_prepare(struct scan_ctx *ctx)
{
    struct volume *volume = ctx->volume;
    const struct snapshots *snapshots = &volume->snapshots;
    /* Hosts have different paths, and cannot take over each other's rows. */
    TRY(snapshots_load(volume, ctx->env->scope, !volume->mode->has_remote_files));
    struct snapshot *end = snapshots->items + snapshots->count;
    bool needs_walk = false;
    for (struct snapshot *member = snapshots->items; member < end; member++) {
        const bool begins =
            member->is_served && !member->base && !(member->row.flags & SNAPSHOT_WALKED);
        const int result = begins ? begin_walking(volume, member) : 0;
        TRY(result);
        needs_walk |= result;
    }
    for (struct snapshot *member = snapshots->items; member < end; member++)
        if (member->base && !(member->row.flags & SNAPSHOT_PRUNED))
            TRY(begin_pruning(volume->catalog, member));
    return needs_walk;
}

struct diff {
    struct scan_ctx *ctx;
    int fd;
    struct snapshot_row row;
    /* The directories whose entries are being compared, each in the one before. */
    struct level {
        uint64_t inode, index;
    } levels[DEPTH_MAX];
    size_t depth, batches;
};

static int record_file(struct diff *diff, uint64_t inode)
{
    struct scan_ctx *ctx = diff->ctx;
    CLEANUP(inode_path_free) struct inode_path path = {0};
    AUTO_FREE char *mapped = NULL;
    struct file_row row;
    TRY(btrfs_inode_path(diff->fd, ctx->volume->snapshots.top,
                         (struct inode_id){diff->row.id, inode}, &path));
    if (path.is_outside || path.is_opted_out || !scope_find(ctx->env->scope, path.text, false))
        return 0;
    TRY(snapshots_rule_path(ctx->volume, diff->row.id, path.text, &mapped));
    if (mapped && scope_leaves_out(ctx->env->scope, mapped, false))
        return 0;
    const int found = walk_to(ctx, path.text, &row);
    if (found <= 0 || row.flags & (FILE_CHANGED | FILE_DIRECTORY))
        return MIN(found, 0);
    return files_mark(ctx->volume->catalog, row.id, FILE_CHANGED, 0);
}

static int compare_file(struct diff *diff, uint64_t inode)
{
    const struct volume *volume = diff->ctx->volume;
    struct file_row row;
    const int has_row = files_find(volume->catalog, diff->row.id, inode, &row);
    TRY(has_row);
    /* So a comparison that was stopped within a large directory soon gets back to that place. */
    if (has_row && row.flags & FILE_CHANGED && !parent_is_lost(row.parent))
        return 0;
    const int has_delta = snapshot_delta_exists(volume, diff->row.id, inode);
    if (has_delta != 0)
        return has_delta < 0 ? has_delta : record_file(diff, inode);
    return has_row ? files_lose(volume->catalog, row.id) : 0;
}

/* For an entry that the base's directory lacks. Returns 1 if it is a directory that has been
 * deleted there. An inode that was only renamed is among the base's changes. */
static int compare_removed(struct diff *diff, uint64_t inode)
{
    struct inode_item ours, theirs;
    const int exists = btrfs_inode_get(diff->fd, (struct inode_id){diff->row.id, inode}, &ours);
    TRY(btrfs_inode_get(diff->fd, (struct inode_id){diff->row.base, inode}, &theirs));
    if (exists <= 0 || (theirs.inode && theirs.birth == ours.birth))
        return MIN(exists, 0);
    return S_ISDIR(ours.mode) ? 1 : compare_file(diff, inode);
}

/* Goes on in the innermost directory, until it has done a batch or entered another. */
static int compare_entries(struct diff *diff)
{
    struct level *level = &diff->levels[diff->depth - 1];
    struct directory_item ours[INODE_BATCH], theirs[INODE_BATCH];
    const int count = btrfs_directory_list(diff->fd, (struct inode_id){diff->row.id, level->inode},
                                           level->index, ours);
    if (count <= 0) {
        diff->depth--;
        return count;
    }
    const int their_count = btrfs_directory_list(
        diff->fd, (struct inode_id){diff->row.base, level->inode}, ours->index, theirs);
    TRY(their_count);
    for (int i = 0, j = 0; i < count; i++) {
        while (j < their_count && theirs[j].index < ours[i].index)
            j++;
        if (j == INODE_BATCH)
            return 0;
        level->index = ours[i].index + 1;
        const int enters = j < their_count && theirs[j].inode == ours[i].inode
                               ? 0
                               : compare_removed(diff, ours[i].inode);
        TRY(enters);
        if (enters && diff->depth < DEPTH_MAX) {
            diff->levels[diff->depth++] = (struct level){ours[i].inode, 0};
            return 0;
        }
    }
    return 0;
}

/* A deleted inode leaves no item, but it changes its directory. */
static int compare_inode(struct diff *diff, const struct inode_item *item, bool is_in_base)
{
    if (!S_ISDIR(item->mode))
        return S_ISREG(item->mode) ? compare_file(diff, item->inode) : 0;
    diff->levels[0] = (struct level){item->inode, 0};
    for (diff->depth = is_in_base; diff->depth > 0;) {
        TRY(compare_entries(diff));
        if (++diff->batches % BATCHES_PER_STEP == 0)
            TRY(task_step(diff->ctx->task, diff->ctx->task->stats.files_scanned, 0));
    }
    return 0;
}

/* Returns 1 if it has looked at many items. */
static int compare_changes(struct diff *diff, uint64_t side, uint64_t generation)
{
    struct task *task = diff->ctx->task;
    struct inode_changes changes = {side ? diff->row.base : diff->row.id, generation,
                                    .next = diff->row.position & ~IN_BASE};
    size_t items = 0;
    do {
        TRY(btrfs_inodes_changed(diff->fd, &changes));
        for (size_t i = 0; i < changes.count; i++) {
            diff->row.position = changes.inodes[i].inode | side;
            TRY(compare_inode(diff, &changes.inodes[i], side != 0));
        }
        items += changes.items;
        diff->row.position = changes.next ? changes.next | side : side ? 0 : IN_BASE;
        if (changes.next)
            TRY(task_step(task, task->stats.files_scanned, 0));
    } while (changes.next);
    return items >= ITEMS_WORTH_RECORDING;
}

/* The transaction up to which two members have the same tree, or 0 if that is not known. */
static uint64_t common_generation(const struct subvolume *a, const struct subvolume *b)
{
    if (a->parent_uuid && a->parent_uuid == b->parent_uuid)
        return MIN(a->created, b->created);
    if (a->parent_uuid && a->parent_uuid == b->uuid)
        return a->created;
    return b->parent_uuid && b->parent_uuid == a->uuid ? b->created : 0;
}

/* Without a common generation all files of the snapshot are compared, whatever the base has. */
static int compare_sides(struct diff *diff, uint64_t common)
{
    const uint64_t since = MAX(diff->row.compared, common);
    if (!diff->row.compared && !(diff->row.position & IN_BASE))
        TRY(compare_changes(diff, 0, common));
    const int is_long = since ? compare_changes(diff, IN_BASE, since) : 0;
    TRY(is_long);
    const bool is_first = !diff->row.compared;
    diff->row.compared = diff->row.pending;
    diff->row.position = 0;
    return is_long || is_first;
}

static int compare_snapshot(struct diff *diff, const struct snapshot *snapshot, bool all)
{
    struct volume *volume = diff->ctx->volume;
    const struct subvolume base = snapshots_find(&volume->snapshots, snapshot->base)->subvolume;
    struct snapshot_row *row = &diff->row;
    *row = snapshot->row;
    if (row->base != base.id || (all && !row->position))
        row->compared = row->position = 0;
    if (!row->position && row->compared >= base.changed)
        return 0;
    const bool was_stopped = row->position != 0;
    row->base = base.id;
    row->pending = was_stopped ? row->pending : base.changed;
    const int result = compare_sides(diff, common_generation(&snapshot->subvolume, &base));
    TRY(result == -ENOSPC || result == -EDQUOT ? result : 0);
    if (result < 0 && result != -ECANCELED) /* ENOENT: one of them has just been deleted */
        return task_tolerate(diff->ctx->task, "compare a snapshot", result == -ENOENT ? 0 : result);
    struct snapshot *current = snapshots_find(&volume->snapshots, row->id);
    if (current && (result != 0 || was_stopped || catalog_is_changed(volume->catalog))) {
        row->flags = current->row.flags;
        current->row = *row;
        TRY(snapshot_rows_save(volume->catalog, row));
    }
    return result < 0 ? result
                      : task_step(diff->ctx->task, diff->ctx->task->stats.files_scanned, 0);
}

static bool has_pruned(const struct snapshots *snapshots)
{
    for (size_t i = 0; i < snapshots->count; i++)
        if (snapshots->items[i].base)
            return true;
    return false;
}

int snapshot_diff_run(struct scan_ctx *ctx, bool all)
{
    const struct snapshots *snapshots = &ctx->volume->snapshots;
    struct diff diff = {.ctx = ctx, .fd = ctx->volume->paths.top};
    if (!has_pruned(snapshots))
        return 0;
    task_begin(ctx->task, "Comparing snapshots", false);
    /* btrfs delays changes of inodes and directories. They reach the tree with the commit. */
    TRY(fs_commit(&ctx->volume->paths.fs, diff.fd));
    TRY(snapshots_reload(ctx->volume));
    for (size_t i = 0; i < snapshots->count; i++) {
        const struct snapshot snapshot = snapshots->items[i];
        if (snapshot.base && snapshot.row.flags & SNAPSHOT_PRUNED)
            TRY(compare_snapshot(&diff, &snapshot, all));
    }
    return 0;
}
