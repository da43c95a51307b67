#include "index/gc/holder_plan.h"

#include "index/dedupe/transfer.h"
#include "index/gc/ctx.h"
#include "index/gc/holder_price.h"
#include "lib/base/stop.h"
#include "lib/task/snapshot_file.h"

struct planner {
    struct gc_ctx *ctx;
    const struct extent_usage *usage;
    const struct disk_extent_row *row;
    struct holder_plan *plan;
    uint64_t unit;
    uint64_t domain; /* of all holders */
    uint64_t last_address;
    uint64_t fragments;
    struct snapshot_file holder, source;
    struct range_list wanted, equal;
};

static void planner_free(struct planner *planner)
{
    snapshot_file_close(&planner->holder);
    snapshot_file_close(&planner->source);
    ranges_free(&planner->wanted);
    ranges_free(&planner->equal);
}

void holder_plan_free(struct holder_plan *plan)
{
    free(plan->units);
    free(plan->sources);
    free(plan->pieces.items);
    *plan = (struct holder_plan){0};
}

int holder_plan_add_source(struct holder_plan *plan, struct inode_id id, uint32_t *source)
{
    TRY(array_reserve(&plan->sources, &plan->source_capacity, plan->source_count + 1, sizeof(id)));
    if (plan->source_count == 0 ||
        memcmp(&plan->sources[plan->source_count - 1], &id, sizeof(id)) != 0)
        plan->sources[plan->source_count++] = id;
    *source = (uint32_t)(SOURCE_FIRST + plan->source_count - 1);
    return 0;
}

int holder_plan_pieces(struct gc_ctx *ctx, const struct extent_usage *usage,
                       const struct backref *holder, uint64_t size, struct holder_plan *plan)
{
    struct extent_users *pieces = &plan->pieces;
    pieces->count = 0;
    TRY(btrfs_backref_follow(ctx->volume->paths.top, &usage->extent, holder, pieces));
    for (struct extent_user *user = pieces->items; user < pieces->items + pieces->count; user++) {
        struct extent *piece = &user->piece;
        /* FIDEDUPERANGE would turn preallocated space into a hole, or cannot reach it. */
        if (piece->flags & EXTENT_UNUSABLE || piece->offset >= size ||
            piece->disk_extent.offset + piece->length > usage->extent.disk_extent.size)
            return -EINVAL;
        piece->length = MIN(piece->length, size - piece->offset);
    }
    return 0;
}

/* Here a range's `source_offset` is its position in the disk extent. */
static struct unit_source *unit_at(const struct planner *planner, const struct dedupe_range *range,
                                   uint64_t offset)
{
    return &planner->plan->units[(range->source_offset + offset - range->offset) / planner->unit];
}

static struct dedupe_range range_of(const struct extent *piece)
{
    return (struct dedupe_range){piece->offset, piece->length, piece->disk_extent.offset, 1, 0};
}

/* Lists the holder's units that lack a source. With `is_first`, it leaves out those for which the
 * same inode of a later snapshot has found none. */
static int find_wanted(struct planner *planner, bool is_first)
{
    const struct extent_users *pieces = &planner->plan->pieces;
    CLEANUP(ranges_free) struct range_list earlier = {0};
    ranges_swap(&planner->wanted, &earlier);
    for (size_t i = 0; i < (is_first ? pieces->count : earlier.count); i++) {
        const struct dedupe_range range =
            is_first ? range_of(&pieces->items[i].piece) : earlier.items[i];
        const uint64_t asker = planner->holder.item.birth + planner->holder.item.inode;
        for (uint64_t at = range.offset; at < range_end(&range); at += planner->unit) {
            struct unit_source *unit = unit_at(planner, &range, at);
            if (unit->source > SOURCE_REST ||
                (is_first && unit->source == SOURCE_REST && unit->offset == asker))
                continue;
            *unit = (struct unit_source){asker, SOURCE_REST, false};
            TRY(ranges_join(&planner->wanted, range_clip(&range, at, at + planner->unit)));
        }
    }
    return 0;
}

/* The source has the data of `range` at `offset`, in one extent or hole. */
static int take_part(struct planner *planner, const struct dedupe_range *range, uint64_t offset,
                     bool is_equal)
{
    const struct handle *source = &planner->source.handle;
    const struct dedupe_range pair = {range->offset, range->length, offset, 1, 0};
    uint32_t number;
    planner->equal.count = 0;
    const int error =
        is_equal ? ranges_push(&planner->equal, pair)
                 : transfer_compare(planner->ctx->dedupe, source->file.fd,
                                    planner->holder.handle.file.fd, &pair, &planner->equal);
    TRY(is_fatal(error) ? error : 0);
    for (size_t i = 0; i < planner->equal.count; i++) {
        const struct dedupe_range *equal = &planner->equal.items[i];
        TRY(holder_plan_add_source(
            planner->plan, (struct inode_id){source->row.subvolume, source->row.inode}, &number));
        for (uint64_t at = 0; at < equal->length; at += planner->unit)
            *unit_at(planner, range, equal->offset + at) =
                (struct unit_source){equal->source_offset + at, number, at == 0};
    }
    return 0;
}

/* The source may have the data of `wanted` at `start`. Where it refers to the disk extent itself,
 * it is of use only while compaction has yet to move it. A partial block must end both files. */
static int take_range(struct planner *planner, const struct dedupe_range *wanted, uint64_t start,
                      bool is_equal)
{
    const struct handle *source = &planner->source.handle;
    const uint64_t size = source->info.stx_size;
    if (start >= size)
        return 0;
    const uint64_t end = start + wanted->length == size
                             ? size
                             : align_down(MIN(start + wanted->length, size), planner->unit);
    const uint64_t shift = wanted->offset - start; /* it may wrap, and wraps back */
    struct extent_cursor cursor;
    extents_start_placement(&cursor, &source->file, source->row.subvolume, start, end);
    for (uint64_t next; start < end; start = next) {
        const struct extent *extent;
        const int found = extents_seek(&cursor, start, &extent);
        if (found < 0)
            return task_tolerate(planner->ctx->task, "list extents", found);
        const bool is_hole = !found || extent->offset > start;
        next = MIN(end, !found ? end : is_hole ? extent->offset : extent_end(extent));
        if (!is_hole &&
            (extent->flags & EXTENT_UNUSABLE ||
             (extent->disk_extent.address == planner->row->address && !planner->usage->has_files)))
            continue;
        const struct dedupe_range part = range_clip(wanted, start + shift, next + shift);
        TRY(take_part(planner, &part, start, is_equal));
        if (!is_hole && extent->disk_extent.address != planner->last_address) {
            planner->last_address = extent->disk_extent.address;
            planner->plan->referred += extent->disk_extent.disk_size;
        }
    }
    return 0;
}

/* With `base` NULL, the source is the same inode, and has the data at the same offsets. */
static int try_source(struct planner *planner, struct inode_id id, const uint64_t *base)
{
    const struct snapshot_file *holder = &planner->holder;
    const struct snapshot_file *source = &planner->source;
    enum skip reason;
    if (planner->wanted.count == 0 || id.subvolume == 0)
        return 0;
    const int opened = snapshot_file_open(planner->ctx->env, id, &planner->source, &reason);
    if (opened <= 0 || source->domain != planner->domain ||
        source->handle.nocow_class != holder->handle.nocow_class)
        return MIN(opened, 0);
    const bool is_equal = !base && source->item.content == holder->item.content;
    for (const struct dedupe_range *range = planner->wanted.items;
         range < planner->wanted.items + planner->wanted.count; range++)
        TRY(take_range(planner, range, base ? *base + range->source_offset : range->offset,
                       is_equal));
    return find_wanted(planner, false);
}

static int find_sources(struct planner *planner, struct inode_id id)
{
    const struct volume *volume = planner->ctx->volume;
    const struct snapshot *snapshot = snapshots_find(&volume->snapshots, id.subvolume);
    struct file_row leaver;
    TRY(find_wanted(planner, true));
    if (snapshot) {
        TRY(try_source(planner, (struct inode_id){snapshot->origin, id.inode}, NULL));
        TRY(try_source(planner, (struct inode_id){snapshot->successor, id.inode}, NULL));
    }
    const int has_leaver = planner->wanted.count > 0 && planner->row->leaver >= FIRST_FILE
                               ? files_get(volume->catalog, planner->row->leaver, &leaver)
                               : 0;
    return has_leaver <= 0 ? has_leaver
                           : try_source(planner, (struct inode_id){leaver.subvolume, leaver.inode},
                                        &planner->row->leaver_base);
}

/* Each piece becomes as many as its sources have extents. */
static void count_fragments(struct planner *planner)
{
    const struct extent_users *pieces = &planner->plan->pieces;
    for (size_t i = 0; i < pieces->count; i++) {
        const struct dedupe_range range = range_of(&pieces->items[i].piece);
        for (uint64_t at = range.offset + planner->unit; at < range_end(&range);
             at += planner->unit) {
            const struct unit_source *unit = unit_at(planner, &range, at);
            planner->fragments += unit->starts_extent || unit->source != unit[-1].source;
        }
    }
}

/* Returns 1, or 0 and sets the obstacle. */
static int add_holder(struct planner *planner, const struct backref *holder, bool is_first)
{
    struct gc_ctx *ctx = planner->ctx;
    struct holder_plan *plan = planner->plan;
    const struct inode_id id = {holder->subvolume, holder->inode};
    TRY(stop_check());
    plan->obstacle = SKIP_BUSY;
    if (file_cache_is_sending(ctx->files, id.subvolume))
        return 0;
    const int opened = snapshot_file_open(ctx->env, id, &planner->holder, &plan->obstacle);
    if (opened <= 0)
        return opened;
    /* Any of them may end up sharing with the source of any other. */
    plan->obstacle = SKIP_REFLINKED_ELSEWHERE;
    if (!is_first && planner->holder.domain != planner->domain)
        return 0;
    planner->domain = planner->holder.domain;
    const int error =
        holder_plan_pieces(ctx, planner->usage, holder, planner->holder.handle.info.stx_size, plan);
    plan->obstacle = error < 0 ? skip_for_error(error) : SKIP_NONE;
    if (error < 0)
        return is_fatal(error) ? error : 0;
    TRY(find_sources(planner, id));
    count_fragments(planner);
    return 1;
}

static int clear_units(struct planner *planner, size_t count)
{
    struct holder_plan *plan = planner->plan;
    const struct extent_users *users = &planner->usage->users;
    TRY(array_reserve(&plan->units, &plan->unit_capacity, count, sizeof(*plan->units)));
    memset(plan->units, 0, count * sizeof(*plan->units));
    plan->source_count = plan->rest = plan->referred = 0;
    for (const struct extent_user *user = users->items; user < users->items + users->count;
         user++) {
        const size_t first = user->piece.disk_extent.offset / planner->unit;
        const size_t end = MIN(first + divide_up(user->piece.length, planner->unit), count);
        for (size_t i = first; i < end && user->file >= FIRST_FILE; i++)
            plan->units[i] = (struct unit_source){0, SOURCE_LIVE, false};
        plan->referred += user->file >= FIRST_FILE ? user->piece.length : 0;
    }
    return 0;
}

int holder_plan_make(struct gc_ctx *ctx, const struct extent_usage *usage,
                     const struct disk_extent_row *row, struct holder_plan *plan)
{
    CLEANUP(planner_free)
    struct planner planner = {ctx,
                              usage,
                              row,
                              plan,
                              ctx->volume->paths.fs.unit,
                              .holder = SNAPSHOT_FILE_INIT,
                              .source = SNAPSHOT_FILE_INIT};
    const size_t count = divide_up(usage->extent.disk_extent.size, planner.unit);
    struct extent_change change = extent_usage_change(usage, 0);
    plan->obstacle = SKIP_NOT_WORTH_REWRITING;
    TRY(holder_price_leaves(ctx, usage, &change.metadata));
    if (price_of(change).gain <= 0)
        return 0;
    TRY(clear_units(&planner, count));
    bool is_first = true;
    for (size_t i = usage->holders.count; i > 0; i--) {
        const struct backref *holder = &usage->holders.items[i - 1];
        if (extent_usage_is_dying(ctx->volume, holder))
            continue;
        const int added = add_holder(&planner, holder, is_first);
        if (added <= 0)
            return added;
        is_first = false;
    }
    for (size_t i = 0; i < count; i++)
        plan->rest += plan->units[i].source == SOURCE_REST ? planner.unit : 0;
    plan->rest = extent_disk_bytes(&usage->extent, plan->rest);
    change.copied_fragments = planner.fragments;
    plan->metadata = price_metadata(change);
    /* The rank of its row has decided whether the cataloged users are worth rewriting. */
    const uint64_t live = change.rewritten;
    change.rewritten = plan->rest;
    const struct price price = price_of(change);
    plan->obstacle = !is_first && price.class >= PRICE_FAIR && price.gain > (int64_t)live
                         ? SKIP_NONE
                         : SKIP_NOT_WORTH_REWRITING;
    return plan->obstacle == SKIP_NONE ? holder_price_quotas(ctx, usage, plan) : 0;
}

int holder_plan_has_twin(struct gc_ctx *ctx, const struct extent_usage *usage)
{
    const struct volume *volume = ctx->volume;
    const struct backref *holder = &usage->holders.items[usage->holders.count - 1];
    const struct snapshot *snapshot = snapshots_find(&volume->snapshots, holder->subvolume);
    struct inode_item ours, theirs;
    struct file_row row;
    if (!snapshot || !snapshot->origin)
        return 0;
    const int top = volume->paths.top;
    TRY(btrfs_inode_get(top, (struct inode_id){holder->subvolume, holder->inode}, &ours));
    TRY(btrfs_inode_get(top, (struct inode_id){snapshot->origin, holder->inode}, &theirs));
    if (!ours.inode || ours.content != theirs.content)
        return 0;
    /* One that is listed itself is matched and planned as any other file. */
    const int is_listed = files_find(volume->catalog, holder->subvolume, holder->inode, &row);
    return is_listed != 0 ? MIN(is_listed, 0)
                          : files_find(volume->catalog, snapshot->origin, holder->inode, &row);
}
