#include "index/gc/compact.h"

#include "index/arena/arena.h"
#include "index/dedupe/rewrite.h"
#include "index/dedupe/transfer.h"
#include "index/gc/backlog.h"
#include "index/gc/compact_quota.h"
#include "lib/state/extent_cache.h"
#include "lib/state/postponed.h"

struct compaction {
    struct work *work;
    uint64_t state_subvolume;
    uint64_t circumstances;
    struct extent_users users;
    /* For each user: its file in `source`, its range in that file, and in `source_offset` where
     * that range starts in the allocation. Sorted by that. */
    struct range_list uses;
};

static void compaction_free(struct compaction *compaction)
{
    free(compaction->users.items);
    ranges_free(&compaction->uses);
}

static int compare_users(const void *left, const void *right)
{
    return compare_u64(&((const struct extent_user *)left)->piece.disk_extent.offset,
                       &((const struct extent_user *)right)->piece.disk_extent.offset);
}

static uint64_t bytes_in_use(const struct extent_users *users)
{
    uint64_t bytes = 0;
    uint64_t reached = 0;
    for (size_t i = 0; i < users->count; i++) {
        const struct extent *piece = &users->items[i].piece;
        const uint64_t end = MAX(piece->disk_extent.offset + piece->length, reached);
        bytes += end - MAX(piece->disk_extent.offset, reached);
        reached = end;
    }
    return bytes;
}

/* Returns 1 and the user's ID if it is an arena or a file of the catalog. */
static int identify(struct compaction *compaction, const struct extent_user *user, uint64_t *id)
{
    struct volume *volume = compaction->work->volume;
    for (*id = FIRST_ARENA; is_arena(*id) && user->subvolume == compaction->state_subvolume;
         ++*id) {
        const struct fs_file *arena;
        if (!volume_has_arena(volume, *id))
            continue;
        TRY(volume_arena(volume, *id, &arena));
        if (arena->inode == user->inode)
            return 1;
    }
    struct file_row row;
    const int found = files_find(volume->catalog, user->subvolume, user->inode, &row);
    *id = found > 0 ? row.id : NO_FILE;
    return found;
}

/* Returns 1 if the user's piece may be moved, and adds it to `uses`. */
static int add_use(struct compaction *compaction, const struct extent_user *user)
{
    struct work *work = compaction->work;
    const struct extent *piece = &user->piece;
    struct handle *file = NULL;
    uint64_t id;
    uint64_t horizon = 0;
    enum skip reason;
    int cause;
    int movable = piece->flags & EXTENT_UNUSABLE ? 0 : identify(compaction, user, &id);
    if (movable > 0)
        movable = handle_borrow(work, id, &file, &cause);
    if (movable > 0)
        movable = handle_may_change(work, file, &reason);
    if (movable <= 0)
        return movable;
    TRY(fs_snapshot_horizon(&work->volume->paths.fs, file->file.fd, user->subvolume, &horizon));
    if (piece->generation < horizon && !is_arena(id))
        return 0;
    const struct dedupe_range use = {piece->offset, piece->length, piece->disk_extent.offset,
                                     (uint32_t)id, RANGE_UNSTOPPABLE};
    TRY(ranges_push(&compaction->uses,
                    range_clip(&use, 0, is_arena(id) ? UINT64_MAX : file->info.stx_size)));
    return 1;
}

static int borrow(struct work *work, const struct dedupe_range *use, struct handle **file)
{
    int cause;
    const int opened = handle_borrow(work, use->source, file, &cause);
    return opened == 0 ? cause : MIN(opened, 0);
}

/* Copies each byte that is in use once, and makes each `source_offset` point into the copy. */
static int copy_uses(struct compaction *compaction, const struct dedupe_range *payer,
                     struct scratch *scratch)
{
    struct work *work = compaction->work;
    struct handle *file;
    uint64_t reached = 0; /* in the allocation */
    TRY(borrow(work, payer, &file));
    TRY(scratch_open(work, scratch, file));
    for (size_t i = 0; i < compaction->uses.count; i++) {
        struct dedupe_range *use = &compaction->uses.items[i];
        const uint64_t start = use->source_offset;
        const uint64_t copied = MIN(MAX(reached, start) - start, use->length);
        use->source_offset = scratch->size - (MAX(reached, start) - start);
        if (copied == use->length)
            continue;
        if (scratch->size % work->volume->paths.fs.unit != 0)
            return -EDOM;
        TRY(borrow(work, use, &file));
        TRY(scratch_copy(work, scratch, file, use->offset + copied, use->length - copied));
        reached = start + use->length;
    }
    return scratch_write_out(scratch);
}

/* Returns 1 if the use was moved. */
static int move_use(struct work *work, const struct scratch *scratch,
                    const struct dedupe_range *use)
{
    struct handle *file;
    int error = borrow(work, use, &file);
    if (error == 0) {
        transfer_prefetch(work, file, use->offset, use->length);
        error = scratch_share(work, scratch, file->file.fd, use);
    }
    if (error < 0)
        return work_tolerate(work, "compact an extent", error);
    if (is_arena(use->source)) {
        work->volume->arena_changed[file->nocow_class] = true;
        TRY(extent_cache_renew(work->volume->catalog, file, use->offset, range_end(use)));
    }
    return 1;
}

/* Returns 1 and a use in the subvolume that is to write the copy, or 0 if quotas rule it out. */
static int find_payer(struct compaction *compaction, const struct compaction_cost *cost,
                      struct dedupe_range *payer)
{
    size_t index;
    uint64_t id = NO_FILE;
    const int allowed = compaction_admit(compaction->work, cost, &index);
    TRY(allowed);
    TRY(identify(compaction, &compaction->users.items[index], &id));
    *payer = (struct dedupe_range){.source = (uint32_t)id};
    if (allowed)
        return 1;
    struct handle *file;
    struct quota *quota = &compaction->work->quota;
    if (id != quota->last_skipped && borrow(compaction->work, payer, &file) == 0 && file->path)
        work_skip(compaction->work, SKIP_QUOTA, file->path, 0);
    quota->last_skipped = id;
    return postponed_add(compaction->work->volume->catalog, cost->disk_extent,
                         compaction->circumstances);
}

static int move_uses(struct compaction *compaction, const struct compaction_cost *cost)
{
    struct work *work = compaction->work;
    const struct extent *disk_extent = cost->disk_extent;
    const uint64_t used = cost->used;
    CLEANUP(scratch_close) struct scratch scratch = SCRATCH_INIT;
    struct dedupe_range payer;
    const int allowed = find_payer(compaction, cost, &payer);
    if (allowed <= 0)
        return allowed;
    if (work->dry_run) {
        work->stats.bytes_rewritten += used;
        work->stats.bytes_collected += (int64_t)(disk_extent->disk_extent.disk_size - used);
        return 0;
    }
    const int error =
        transfer_has_room(work, used) == 1 ? copy_uses(compaction, &payer, &scratch) : -ENOSPC;
    TRY(work_tolerate(work, "compact an extent", error));
    if (error < 0)
        return postponed_add(work->volume->catalog, disk_extent,
                             error == -ENOSPC ? POSTPONED_TO_NEXT_PASS : compaction->circumstances);
    size_t moved = 0;
    for (size_t i = 0; i < compaction->uses.count; i++) {
        const int result = move_use(work, &scratch, &compaction->uses.items[i]);
        TRY(result);
        moved += (size_t)result;
    }
    work->stats.bytes_rewritten += scratch.size;
    work->stats.bytes_collected -= (int64_t)used;
    if (moved == compaction->uses.count)
        work->stats.bytes_collected += (int64_t)disk_extent->disk_extent.disk_size;
    return 0;
}

static int release_uses(struct compaction *compaction)
{
    const struct volume *volume = compaction->work->volume;
    for (size_t i = 0; i < compaction->uses.count; i++) {
        const struct dedupe_range *use = &compaction->uses.items[i];
        const uint64_t first = volume_location(volume, use->source, use->offset);
        const uint64_t last = volume_location(volume, use->source, range_end(use) - 1);
        TRY(arena_release(compaction->work, first, last - first + 1, NULL));
    }
    return 0;
}

/* In a rehearsal, the slots that were released are still there. */
static int drop_released(struct compaction *compaction)
{
    struct volume *volume = compaction->work->volume;
    struct extent_users *users = &compaction->users;
    size_t kept = 0;
    for (size_t i = 0; i < users->count; i++) {
        const struct extent *piece = &users->items[i].piece;
        uint64_t id = NO_FILE;
        TRY(identify(compaction, &users->items[i], &id));
        uint64_t used = is_arena(id) ? 0 : piece->length;
        for (uint64_t at = 0, hash; is_arena(id) && at < piece->length;
             at += volume_block_size(volume)) {
            TRY(editor_get(&volume->slots, volume_location(volume, id, piece->offset + at), &hash));
            used += hash == HASH_NONE ? 0 : volume_block_size(volume);
        }
        if (used > 0)
            users->items[kept++] = users->items[i];
    }
    users->count = kept;
    return 0;
}

static int compact(struct compaction *compaction, const struct extent *disk_extent)
{
    const struct volume_paths *paths = &compaction->work->volume->paths;
    struct extent_users *users = &compaction->users;
    const int result =
        fs_extent_users(&paths->fs, volume_home(compaction->work->volume), disk_extent, users);
    if (result < 0 || users->count == 0)
        return result == -EOPNOTSUPP ? 0 : result;
    if (compaction->work->dry_run)
        TRY(drop_released(compaction));
    bool only_ours = true;
    for (size_t i = 0; i < users->count; i++)
        only_ours &= users->items[i].subvolume == compaction->state_subvolume;
    qsort(users->items, users->count, sizeof(*users->items), compare_users);
    const struct compaction_cost cost = {disk_extent, users, bytes_in_use(users),
                                         compaction->state_subvolume};
    const int is_mischarged = compaction_is_mischarged(compaction->work, &cost);
    TRY(is_mischarged);
    const bool pays = rewrite_pays(disk_extent->disk_extent.disk_size, cost.used) ||
                      (is_mischarged && cost.used <= disk_extent->disk_extent.disk_size);
    if (!pays && !only_ours)
        return 0;
    compaction->uses.count = 0;
    for (size_t i = 0; i < users->count; i++) {
        const int movable = add_use(compaction, &users->items[i]);
        TRY(movable);
        if (!movable)
            return postponed_add(compaction->work->volume->catalog, disk_extent,
                                 compaction->circumstances);
    }
    for (size_t i = 0; i < compaction->uses.count; i++)
        if (!is_arena(compaction->uses.items[i].source))
            return pays ? move_uses(compaction, &cost) : 0;
    if (!compaction->work->dry_run)
        return release_uses(compaction);
    compaction->work->stats.bytes_collected += (int64_t)disk_extent->disk_extent.disk_size;
    return 0;
}

int compact_disk_extents(struct work *work, struct sorter *gc_candidates)
{
    const struct volume_paths *paths = &work->volume->paths;
    if (sorter_count(gc_candidates) == 0)
        return 0;
    CLEANUP(compaction_free) struct compaction compaction = {.work = work};
    struct fs_space space;
    TRY(fs_space(volume_home(work->volume), true,
                 &space)); /* the list of users lags until a sync */
    TRY(fs_subvolume(&paths->fs, volume_home(work->volume), &compaction.state_subvolume));
    TRY(gc_circumstances(work->volume, work->scope, &compaction.circumstances));
    work_begin(work, "Compacting extents", false);
    TRY(sorter_seek(gc_candidates, 0));
    uint64_t last = 0;
    for (uint64_t done = 0; sorter_peek(gc_candidates); done++) {
        const uint64_t *word = sorter_peek(gc_candidates)->word;
        const struct extent disk_extent = {.flags = EXTENT_EXACT,
                                           .disk_extent = {word[0], word[1], word[2], 0}};
        if (word[0] != last) {
            TRY(compact(&compaction, &disk_extent));
            TRY(work_step(work, done, sorter_count(gc_candidates)));
        }
        last = disk_extent.disk_extent.address;
        TRY(sorter_advance(gc_candidates));
    }
    return 0;
}
