#include "index/plan/disk_extent.h"

#include "index/dedupe/price.h"
#include "index/dedupe/quota.h"
#include "index/plan/collisions.h"
#include "index/plan/ctx.h"
#include "index/plan/pricing.h"
#include "index/plan/share.h"
#include "index/plan/short_ranges.h"
#include "lib/fs/btrfs_quota.h"
#include "lib/state/deferred.h"
#include "lib/state/disk_extents.h"
#include "lib/state/extent_cache.h"
#include "lib/task/extent_lookup.h"

int disk_extent_lacks_matches(struct target *target)
{
    const struct volume *volume = target->ctx->volume;
    const struct file_row *row = &target->handle.row;
    const struct extent *end = target->pieces.items + target->pieces.count;
    if (row->flags & FILE_READING && extent_end(end - 1) > row->resume * volume_block_size(volume))
        return 1;
    for (const struct extent *piece = target->pieces.items;
         target->ctx->has_deferred && piece < end; piece++) {
        const int is_pending =
            deferred_is_pending(volume->catalog, volume_location(volume, row->id, piece->offset),
                                volume_location(volume, row->id, extent_end(piece) - 1));
        if (is_pending != 0)
            return is_pending;
    }
    return 0;
}

/* Adds to `rest` the parts from `start` up to `end` that `taken` lacks from `*next` on. */
static int subtract(struct rewrite *rest, uint64_t start, uint64_t end,
                    const struct range_list *taken, size_t *next)
{
    const struct dedupe_range whole = {.offset = start, .length = end - start};
    for (; *next < taken->count && taken->items[*next].offset < end; ++*next) {
        const struct dedupe_range before = range_clip(&whole, start, taken->items[*next].offset);
        TRY(rewrite_add_own(rest, &before));
        start = MAX(start, range_end(&taken->items[*next]));
        if (start > end)
            return 0; /* that one goes on in the next piece */
    }
    const struct dedupe_range after = range_clip(&whole, start, end);
    return rewrite_add_own(rest, &after);
}

static int find_remainder(const struct target *target, struct rewrite *rest)
{
    size_t next = 0;
    for (size_t i = 0; i < target->pieces.count; i++) {
        const struct extent *piece = &target->pieces.items[i];
        const uint64_t end = MIN(extent_end(piece), target->handle.info.stx_size);
        if (piece->offset < end)
            TRY(subtract(rest, piece->offset, end, &target->ready, &next));
    }
    return 0;
}

/* The matches free too little. If quotas have refused others in this disk extent, all are retried
 * together. A match that was reversed for qgroups counts as SKIP_QUOTA, but gets no mark for a
 * retry: the other file has one. */
static int skip_small_gain(struct target *target)
{
    const struct dedupe_range *range = target->ready.items;
    const bool was_reversed = quota_last_mode(target->ctx->quota) == QUOTA_FULL &&
                              target->costs.count > 0 && range->flags & MATCH_FINAL;
    if (target->costs.has_refusals)
        return target_skip_all(target, &target->ready, SKIP_QUOTA, 0);
    if (!was_reversed)
        return target_skip_all(target, &target->ready, SKIP_NOT_WORTH_REWRITING, 0);
    if (!(target->skipped & 1U << SKIP_QUOTA))
        task_skip(target->ctx->task, SKIP_QUOTA, target->handle.path, 0);
    target->skipped |= 1U << SKIP_QUOTA;
    return 0;
}

/* Returns 1 if compaction can move all users of the disk extent, and drops the ranges that do not
 * pay for their fragments in snapshots. The planner has waited for the dedupe worker, as it does
 * before each reflinked extent. */
static int filter_if_compactable(struct target *target, struct usage_summary *usage)
{
    struct plan_ctx *ctx = target->ctx;
    const int result = usage_cache_get(&ctx->usages, ctx->env, target->pieces.items, usage);
    TRY(task_tolerate(ctx->task, "find the users of an extent", result));
    if (usage->is_compactable && ctx->env->settings->shares_snapshots && usage->snapshot_count > 0)
        TRY(short_ranges_filter(target, usage->snapshot_count));
    return usage->is_compactable;
}

static int leave_to_compaction(struct target *target, struct rewrite *rest)
{
    const struct extent *first = target->pieces.items;
    rest->pieces.count = 0;
    target->leaves_rest = true;
    TRY(disk_extents_note_shared(
        target->ctx->volume->catalog, first, target->handle.row.id,
        MIN(target_disk_bytes(target, &target->ready), first->disk_extent.size)));
    return 1;
}

/* Whether the duplicates are worth sharing, if `used` of `size` bytes are in use. */
static bool pays_to_leave(const struct target *target, uint64_t size, uint64_t used)
{
    const struct extent *first = target->pieces.items;
    const uint64_t shared = MIN(target_disk_bytes(target, &target->ready), used);
    return price_allows_sharing(
        (struct extent_change){.freed = extent_disk_bytes(first, size),
                               .rewritten = extent_disk_bytes(first, used - shared)});
}

/* Shares only the duplicates, and so leaves dead space for compaction. That can move a rest which
 * is preallocated, or which other files use too. Those have the same blocks, and get the same
 * matches. Under quotas, a subvolume would be charged for both extents until then. */
static int leave_rest_to_compaction(struct target *target, struct rewrite *rest,
                                    enum skip otherwise)
{
    struct usage_summary usage;
    const struct extent *first = target->pieces.items;
    const int mode = quota_mode(target->ctx->quota);
    TRY(mode);
    const bool may_leave = mode == QUOTA_OFF && first->flags & EXTENT_EXACT;
    /* A reflinked piece comes alone, so it stands for the others: see pieces_of_disk_extent(). */
    const uint64_t size = first->flags & EXTENT_REFLINKED && !target->is_held
                              ? first->length
                              : first->disk_extent.size;
    if (may_leave && !pays_to_leave(target, size, size))
        return skip_small_gain(target);
    const int leaves = may_leave && first->flags & EXTENT_REFLINKED
                           ? filter_if_compactable(target, &usage)
                           : may_leave;
    if (leaves < 0 || target->ready.count == 0)
        return MIN(leaves, 0);
    return leaves ? leave_to_compaction(target, rest)
                  : target_skip_all(target, &target->ready, otherwise, 0);
}

/* Nothing is freed until the snapshots go or follow, so the rest is left to index/gc/held.h, and
 * qgroups must allow the charge for both extents. The target's tree leaves are unshared. */
static int plan_held(struct target *target, struct rewrite *rest)
{
    struct usage_summary usage;
    if (transfer_has_room(target->ctx->dedupe, 0) != 1)
        return target_skip_all(target, &target->ready, SKIP_NO_SPACE, -ENOSPC);
    if (rest->pieces.count > 0) {
        const int may_compact = filter_if_compactable(target, &usage);
        TRY(may_compact);
        if (!may_compact)
            return target_skip_all(target, &target->ready, SKIP_REFLINKED_ELSEWHERE, 0);
        if (target->ready.count == 0)
            return 0;
        /* A target in a snapshot is no user, and older snapshots may have all of the extent. */
        const bool is_holder =
            snapshots_base_of(&target->ctx->volume->snapshots, target->handle.row.subvolume);
        const uint64_t size = target->pieces.items->disk_extent.size;
        if (!pays_to_leave(target, size, is_holder ? size : usage.used))
            return skip_small_gain(target);
    }
    const int allowed = pricing_admit(target, 0);
    TRY(allowed);
    return allowed ? leave_to_compaction(target, rest)
                   : target_skip_all(target, &target->ready, SKIP_QUOTA, 0);
}

static bool has_preallocated_piece(const struct target *target)
{
    for (size_t i = 0; i < target->pieces.count; i++)
        if (extent_is_preallocated(&target->pieces.items[i]))
            return true;
    return false;
}

/* Returns 1 if it pays to rewrite the rest. Otherwise the ranges have been skipped. */
static int price_rest(struct target *target, struct rewrite *rest)
{
    const struct extent *first = target->pieces.items;
    rewrite_replaces(rest, first);
    const int error = rewrite_measure(target->ctx->dedupe, rest);
    if (error < 0)
        return target_skip_all(target, &target->ready, skip_for_error(error), error);
    return price_allows_sharing((struct extent_change){.freed = first->disk_extent.disk_size,
                                                       .rewritten = rest->disk_size})
               ? 1
               : skip_small_gain(target);
}

/* The same, by the matches that are true. */
static int price_compared(struct target *target, struct rewrite *rest)
{
    const int pays = price_rest(target, rest);
    const int has_changed = pays > 0 && rest->pieces.count > 0 ? collisions_rule_out(target) : 0;
    if (has_changed == 0)
        return pays;
    if (has_changed < 0 || target->ready.count == 0)
        return MIN(has_changed, 0);
    rest->pieces.count = 0;
    TRY(find_remainder(target, rest));
    return price_rest(target, rest);
}

int disk_extent_plan_rewrite(struct target *target, bool may_wait, struct rewrite *rest)
{
    const struct extent *first = target->pieces.items;
    target->leaves_rest = false;
    TRY(find_remainder(target, rest));
    if (has_preallocated_piece(target))
        return leave_rest_to_compaction(target, rest, SKIP_PREALLOCATED);
    if (target->is_held)
        return plan_held(target, rest);
    if (first->flags & EXTENT_REFLINKED && rest->pieces.count > 0)
        return leave_rest_to_compaction(target, rest, SKIP_REFLINKED_ELSEWHERE);
    const int pays = price_compared(target, rest);
    if (pays <= 0)
        return pays;
    const uint64_t bytes = rest->disk_size;
    if (rest->pieces.count > 0 && transfer_has_room(target->ctx->dedupe, bytes) != 1)
        return may_wait ? -EAGAIN : target_skip_all(target, &target->ready, SKIP_NO_SPACE, -ENOSPC);
    const int allowed = pricing_admit(target, bytes);
    if (allowed > 0 && target->ctx->dry_run && !(first->flags & EXTENT_REFLINKED) &&
        first->length < first->disk_extent.size) /* its saving includes the dead space */
        TRY(disk_extents_note_counted(target->ctx->volume->catalog, first));
    return allowed != 0 ? allowed : target_skip_all(target, &target->ready, SKIP_QUOTA, 0);
}

/* Moves the pieces to their copy, after the first `done` bytes. See rewrite_move() for `*error`. */
static int move_to_copy(struct target *target, struct rewrite *rewrite, uint64_t done, int *error)
{
    *error = rewrite_write_out(rewrite);
    if (*error < 0)
        return 0;
    struct stats *stats = &target->ctx->task->stats;
    stats->bytes_rewritten += rewrite->disk_size;
    stats->bytes_saved -= (int64_t)rewrite->disk_size;
    TRY(target_note_moved(target, &rewrite->pieces));
    return rewrite_move(target->ctx->dedupe, rewrite, done, error);
}

static int cache_new_extents(struct target *target, const struct range_list *ranges)
{
    if (!target->handle.file.fs->can_search_tree || target->handle.nocow_class != 0 ||
        !handle_is_current(&target->handle))
        return 0;
    for (const struct dedupe_range *range = ranges->items; range < ranges->items + ranges->count;
         range++)
        if (range->length >= PRIVATE_EXTENT_CACHED_MIN)
            TRY(extent_cache_renew(target->ctx->volume->catalog, &target->handle, range->offset,
                                   range_end(range)));
    return 0;
}

/* A range that the kernel would not share must not keep the disk extent allocated beside the copy
 * of the rest. Gives in `*error` why some of it stays. */
static int move_failures(struct dedupe_job *job, int *error)
{
    struct target *target = job->target;
    struct dedupe_ctx *dedupe = target->ctx->dedupe;
    CLEANUP(rewrite_free) struct rewrite failed = REWRITE_OF(&target->handle);
    size_t next = 0;
    for (size_t i = 0; i < job->ready.count; i++) {
        const struct dedupe_range *range = &job->ready.items[i];
        TRY(subtract(&failed, range->offset, range_end(range), &target->done, &next));
    }
    const uint64_t bytes = target_disk_bytes(target, &failed.pieces);
    if (bytes == 0)
        return 0;
    rewrite_replaces(&failed, &job->first);
    *error = job->rest.pieces.count == 0 ? -EAGAIN : 0;
    if (*error == 0)
        *error = transfer_has_room(dedupe, bytes) == 1 ? rewrite_reserve(dedupe, &failed, bytes)
                                                       : -ENOSPC;
    if (*error == 0)
        *error = rewrite_copy(dedupe, &failed);
    return *error < 0 ? 0 : move_to_copy(target, &failed, 0, error);
}

/* The rest moves first, since it may be the source of one of the ranges. And after a crash between
 * the two steps, the next pass finds matches for all that is left of the disk extent. */
int disk_extent_finish(struct dedupe_job *job)
{
    struct target *target = job->target;
    struct stats *stats = &target->ctx->task->stats;
    const struct extent *first = &job->first;
    const bool stays = first->flags & EXTENT_REFLINKED || job->leaves_rest;

    int error;
    TRY(move_to_copy(target, &job->rest, job->moved, &error));
    /* ERROR_DIFFERS concerns only blocks that are being written. The others have moved. */
    if (error < 0 && error != ERROR_DIFFERS)
        return target_skip_all(target, &job->ready, skip_for_error(error), error);
    if (job->rest.pieces.count > 0)
        TRY(cache_new_extents(target, &job->rest.pieces));
    TRY(share_ready(job));
    if (error == 0)
        TRY(move_failures(job, &error));

    if (error == 0 && !stays)
        stats->bytes_saved += (int64_t)first->disk_extent.disk_size;
    if (error < 0 || stays || !(first->flags & EXTENT_EXACT))
        stats->bytes_maybe_freed += first->disk_extent.size;
    return is_fatal(error) ? error : 0;
}
