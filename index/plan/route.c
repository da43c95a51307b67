#include "index/plan/route.h"

#include "index/arena/arena.h"
#include "index/arena/route.h"
#include "index/dedupe/quota.h"
#include "index/plan/ctx.h"
#include "lib/task/open_files.h"

static int is_remote(struct plan_ctx *ctx, uint64_t id)
{
    struct file_row row;
    const int found = files_get(ctx->volume->catalog, id, &row);
    return found <= 0 ? found : files_is_remote(ctx->volume->catalog, &row);
}

/* Returns 1 if the read lease that open-files needs is refused on the source. The target's copy is
 * then the one to keep, so that the other copies need not wait for the source to be closed. */
static int avoid_open_source(struct target *target, const struct dedupe_range *range)
{
    struct plan_ctx *ctx = target->ctx;
    struct handle *source;
    int cause;
    const int opened = open_files_needs_lease(ctx->env)
                           ? handle_borrow(ctx->files, range->source, &source, &cause)
                           : 0;
    if (opened <= 0 || !open_files_is_busy(ctx->env, ctx->task, source->file.fd))
        return MIN(opened, 0);
    TRY(range->flags & MATCH_FINAL
            ? target_skip(target, range, SKIP_BUSY, 0)
            : marks_add(target->marks, ctx->volume, MARK_PREFERRED, target->handle.row.id,
                        range->offset, range->length));
    return 1;
}

static struct dedupe_range whole_blocks(const struct target *target,
                                        const struct dedupe_range *range)
{
    return range_clip(range, 0,
                      align_down(range_end(range), volume_block_size(target->ctx->volume)));
}

static int enter_target(struct target *target, const struct dedupe_range *range,
                        enum change_kind kind)
{
    int map_error;
    TRY(arena_enter(target->ctx->arena, &target->handle, &target->list, range->offset,
                    range_end(range), kind, &map_error));
    if (map_error < 0)
        target->map_error = map_error;
    return 0;
}

/* The source is to move, so the files that are reflinks of it must be matched with the slots too.
 */
static int hand_off(struct target *target, const struct dedupe_range *range)
{
    TRY(enter_target(target, range, CHANGE_PREFER));
    return marks_defer(target->marks, target->ctx->volume, REASON_OTHER_HOST, EVENT_HANDOFF,
                       range->source, range->source_offset, range->length);
}

int route_directly(struct target *target, const struct dedupe_range *range,
                   struct range_list *routed)
{
    if (range->source < FIRST_FILE || range->flags & MATCH_NO_SLOT ||
        range->source == target->handle.row.id)
        return ranges_push(routed, *range);
    const int remote = is_remote(target->ctx, range->source);
    TRY(remote);
    /* Without a slot, the other host would have nothing to share its file with. */
    const int is_rerouted =
        remote ? quota_allows_arena(target->ctx->quota, target->handle.row.subvolume)
               : avoid_open_source(target, range);
    if (is_rerouted <= 0)
        return is_rerouted < 0 ? is_rerouted : ranges_push(routed, *range);
    if (!remote)
        return 0;
    const struct dedupe_range whole = whole_blocks(target, range);
    TRY(hand_off(target, &whole));
    /* The kernel reflinks a short last block only where it ends both files, so it has no slot. */
    return ranges_push(routed, range_clip(range, range_end(&whole), UINT64_MAX));
}

int route_through_arena(struct target *target, const struct dedupe_range *range,
                        struct range_list *routed)
{
    const struct dedupe_range whole = whole_blocks(target, range);
    if (range->source < FIRST_FILE)
        return ranges_push(routed, *range);
    /* These would bypass the arena, or make a file refer to one cluster twice. */
    if (range->flags & MATCH_NO_SLOT || range->source == target->handle.row.id)
        return 0;
    const int remote = is_remote(target->ctx, range->source);
    if (remote != 0)
        return remote < 0 ? remote : hand_off(target, &whole);
    int map_error = 0;
    int is_done = avoid_open_source(target, range);
    if (is_done == 0 && whole.length > 0)
        is_done = arena_route(target->ctx->arena, &whole, routed, &map_error);
    if (map_error < 0)
        target->map_error = map_error;
    return is_done != 0 ? MIN(is_done, 0) : enter_target(target, &whole, CHANGE_ADD);
}

int route_ranges(struct target *target)
{
    const struct plan_ctx *ctx = target->ctx;
    if (!(ctx->volume->mode->has_remote_files || open_files_needs_lease(ctx->env)) ||
        target->refusal != SKIP_NONE)
        return 0;
    struct range_list *routed = &target->spare;
    routed->count = 0;
    for (size_t i = 0; i < target->matched.count; i++)
        TRY(ctx->rules->route(target, &target->matched.items[i], routed));
    if (target->map_error == 0)
        ranges_swap(&target->matched, routed);
    return 0;
}
