#include "index/plan/dry_run.h"

#include "index/dedupe/price.h"
#include "index/dedupe/quota.h"
#include "index/plan/ctx.h"
#include "index/plan/disk_extent.h"
#include "index/plan/dispatch.h"
#include "index/plan/pricing.h"
#include "lib/base/stop.h"
#include "lib/state/disk_extents.h"

/* Of the memory for sorting, beside the plan's. */
#define SORTER_DIVISOR 16

/* How the saving is calculated. It depends on the sharing model, and on whether blocks are
 * sampled. */
struct saving_model {
    /* Returns 1 if the `ready` ranges would be shared, and the bytes that would be rewritten. */
    int (*plan)(struct target *target, uint64_t *rewritten);
    /* What that frees of an extent that is not reflinked. */
    int64_t (*saving)(const struct extent *first, uint64_t bytes, uint64_t rewritten);
    /* For reflinked extents: notes each range that would move, and at the end sums what is
     * freed. */
    int (*note_reflinked)(struct target *target);
    int (*sum_reflinked)(struct plan_ctx *ctx, struct sorter *reflinked);
};

struct dry_run {
    const struct saving_model *model;
    struct sorter *reflinked; /* ranges that are freed only if their other users move too */
    struct sorter *sources;   /* of sampled matches: location, 0, 0 */
    struct sorter *slots;     /* the source of each range that would enter the arena: the same */
    uint64_t fragments;       /* file extent items that would be added on btrfs, without slots */
    uint64_t preferences;
};

static uint64_t scale_of(const struct plan_ctx *ctx)
{
    return MAX(ctx->env->policy.sample, 1);
}

static int note_sources(struct target *target)
{
    const struct volume *volume = target->ctx->volume;
    for (const struct dedupe_range *range = target->ready.items;
         range < target->ready.items + target->ready.count; range++) {
        for (uint64_t at = 0; at < range->length; at += volume_block_size(volume)) {
            /* Zeros are sampled each by itself. */
            const uint64_t location =
                range->source == NO_FILE
                    ? volume_location(volume, target->handle.row.id, range->offset + at)
                    : volume_location(volume, range->source, range->source_offset + at);
            TRY(sorter_add(target->ctx->dry_run->sources, location, 0, 0));
        }
    }
    return 0;
}

/* Whether the disk extent outlasts the target's move. A sample shows compaction too little, so it
 * is assumed that snapshots follow if they may. */
static bool has_other_users(const struct target *target)
{
    return target->pieces.items->flags & EXTENT_REFLINKED &&
           !(target->is_held && target->ctx->env->settings->shares_snapshots);
}

/* Returns 1 if sharing would free the disk extent, to judge by its sampled blocks. */
static int plan_from_sample(struct target *target, uint64_t *rewritten)
{
    const struct volume *volume = target->ctx->volume;
    const struct extent *first = target->pieces.items;
    const uint64_t size = volume_block_size(volume);
    uint64_t sampled = 0;
    uint64_t length = 0;
    for (const struct extent *piece = first; piece < first + target->pieces.count; piece++) {
        length += piece->length;
        for (uint64_t at = piece->offset, entry; at < extent_end(piece); at += size) {
            TRY(editor_get(&target->list, volume_location(volume, target->handle.row.id, at),
                           &entry));
            sampled += entry != HASH_NONE;
        }
    }
    const uint64_t unmatched =
        sampled - MIN(divide_up(target_disk_bytes(target, &target->ready), size), sampled);
    *rewritten = extent_disk_bytes(first, unmatched * size * scale_of(target->ctx));
    if (has_other_users(target))
        return unmatched == 0;
    return price_allows_sharing((struct extent_change){
        .freed = first->disk_extent.disk_size,
        .rewritten = extent_disk_bytes(first, length * unmatched / MAX(sampled, 1))});
}

static int plan_blocks(struct target *target, uint64_t *rewritten)
{
    (void)target;
    *rewritten = 0;
    return 1;
}

static int note_fragments(struct target *target, const struct rewrite *rest)
{
    struct dry_run *dry_run = target->ctx->dry_run;
    const struct range_list *ready = &target->ready;
    const size_t after = ready->count + rest->pieces.count;
    dry_run->fragments += after - MIN(target->pieces.count, after);
    for (const struct dedupe_range *range = ready->items; range < ready->items + ready->count;
         range++)
        if (range_may_get_slots(range) && range->length >= volume_block_size(target->ctx->volume))
            TRY(sorter_add(
                dry_run->slots,
                volume_location(target->ctx->volume, range->source, range->source_offset), 0, 0));
    return 0;
}

/* Of several ranges with one source, only the first enters the arena. */
static int charge_fragments(struct plan_ctx *ctx)
{
    struct sorter *slots = ctx->dry_run->slots;
    struct extent_change change = {.fragments = ctx->dry_run->fragments};
    TRY(sorter_seek(slots, 0));
    for (; sorter_peek(slots); change.fragments++)
        for (const uint64_t source = sorter_peek(slots)->word[0]; sorter_is_at(slots, source);)
            TRY(sorter_advance(slots));
    ctx->task->stats.bytes_saved += price_of(change).gain;
    return 0;
}

static int plan_disk_extent(struct target *target, uint64_t *rewritten)
{
    CLEANUP(rewrite_free) struct rewrite rest = REWRITE_OF(&target->handle);
    const int pays = disk_extent_plan_rewrite(target, false, &rest);
    *rewritten = rest.disk_size;
    TRY(pays > 0 ? note_fragments(target, &rest) : 0);
    return pays;
}

static int plan_sampled_disk_extent(struct target *target, uint64_t *rewritten)
{
    const int frees = plan_from_sample(target, rewritten);
    return frees > 0 ? pricing_admit(target, *rewritten) : frees;
}

static int64_t saving_of_blocks(const struct extent *first, uint64_t bytes, uint64_t rewritten)
{
    (void)rewritten;
    return (int64_t)extent_disk_bytes(first, bytes);
}

static int64_t saving_of_disk_extent(const struct extent *first, uint64_t bytes, uint64_t rewritten)
{
    (void)bytes;
    return (int64_t)first->disk_extent.disk_size - (int64_t)rewritten;
}

/* A tuple is: physical address, length, 0. */
static int note_blocks(struct target *target)
{
    for (size_t i = 0; i < target->ready.count; i++) {
        const struct dedupe_range *range = &target->ready.items[i];
        TRY(sorter_add(target->ctx->dry_run->reflinked,
                       extent_physical(target->pieces.items, range->offset),
                       align_up(range->length, target->handle.file.fs->unit), 0));
    }
    return 0;
}

/* A tuple is: address, size on disk, bytes that move. */
static int note_disk_extent(struct target *target)
{
    const struct extent *piece = target->pieces.items;
    return sorter_add(target->ctx->dry_run->reflinked, piece->disk_extent.address,
                      piece->disk_extent.disk_size, target_disk_bytes(target, &target->ready));
}

static void users_free(struct extent_users *users)
{
    free(users->items);
}

/* A disk extent is freed if all the users that its backreferences name would move. */
static int sum_disk_extents(struct plan_ctx *ctx, struct sorter *reflinked)
{
    CLEANUP(users_free) struct extent_users users = {0};
    while (sorter_peek(reflinked)) {
        const struct tuple first = *sorter_peek(reflinked);
        uint64_t moved = 0;
        while (sorter_is_at(reflinked, first.word[0])) {
            moved += sorter_peek(reflinked)->word[2];
            TRY(sorter_advance(reflinked));
        }
        const struct extent disk_extent = {
            .flags = EXTENT_EXACT,
            .disk_extent = {first.word[0], first.word[1], EXTENT_SIZE_MAX, 0}};
        const int result =
            fs_extent_users(&ctx->volume->paths.fs, volume_home(ctx->volume), &disk_extent, &users);
        TRY(result == -EOPNOTSUPP ? stop_check() : result);
        uint64_t used = 0;
        for (size_t i = 0; i < users.count; i++)
            used += users.items[i].piece.length;
        if (result < 0 || users.count == 0 || used > moved)
            continue;
        ctx->task->stats.bytes_saved += (int64_t)first.word[1];
        TRY(disk_extents_note_counted(ctx->volume->catalog, &disk_extent));
    }
    return 0;
}

/* FIEMAP does not tell who else uses a block. It counts as freed if at least two users move. */
static int sum_blocks(struct plan_ctx *ctx, struct sorter *reflinked)
{
    uint64_t covered = 0;
    uint64_t counted = 0;
    for (const struct tuple *range; (range = sorter_peek(reflinked));) {
        const uint64_t start = MAX(range->word[0], counted);
        const uint64_t end = MIN(range->word[0] + range->word[1], covered);
        if (end > start) {
            ctx->task->stats.bytes_saved += (int64_t)((end - start) * scale_of(ctx));
            counted = end;
        }
        covered = MAX(covered, range->word[0] + range->word[1]);
        TRY(sorter_advance(reflinked));
    }
    return 0;
}

/* All copies of a block are sampled or none, so each adds the square of its saving. */
static int find_variance(struct plan_ctx *ctx, double *variance)
{
    struct sorter *sources = ctx->dry_run->sources;
    const double scale = (double)scale_of(ctx);
    TRY(sorter_seek(sources, 0));
    while (sorter_peek(sources)) {
        const uint64_t source = sorter_peek(sources)->word[0];
        double saving = 0;
        while (sorter_is_at(sources, source)) {
            saving += volume_block_size(ctx->volume);
            TRY(sorter_advance(sources));
        }
        *variance += saving * saving * scale * (scale - 1);
    }
    return 0;
}

static const struct saving_model by_block = {plan_blocks, saving_of_blocks, note_blocks,
                                             sum_blocks};
static const struct saving_model by_disk_extent = {plan_disk_extent, saving_of_disk_extent,
                                                   note_disk_extent, sum_disk_extents};
static const struct saving_model by_sampled_disk_extent = {
    plan_sampled_disk_extent, saving_of_blocks, note_blocks, sum_blocks};

static int count_share(struct dispatch *dispatch, struct target *target, uint64_t planned)
{
    struct plan_ctx *ctx = target->ctx;
    struct stats *stats = &ctx->task->stats;
    const struct saving_model *model = ctx->dry_run->model;
    const struct extent *first = target->pieces.items;
    const uint64_t bytes = target_disk_bytes(target, &target->ready) * scale_of(ctx);
    uint64_t rewritten = 0;
    (void)dispatch, (void)planned;
    const int pays = model->plan(target, &rewritten);
    if (pays <= 0)
        return pays;

    references_end_job(&ctx->references, true);
    stats->bytes_shared += bytes;
    stats->bytes_rewritten += rewritten;
    if (scale_of(ctx) > 1)
        TRY(note_sources(target));
    if (target->leaves_rest) /* compaction counts it */
        return 0;
    if (has_other_users(target))
        return model->note_reflinked(target);
    stats->bytes_saved += model->saving(first, bytes, rewritten);
    return 0;
}

/* The block lists stay as they are, since the plan may be made again from the start. */
static int apply_preferences(struct plan_ctx *ctx, struct sorter *marks)
{
    return marks_apply_preferences(ctx->volume, marks, &ctx->dry_run->preferences);
}

const struct plan_executor plan_dry_run = {count_share, apply_preferences};

int dry_run_begin(struct plan_ctx *ctx)
{
    const struct volume_paths *paths = &ctx->volume->paths;
    const size_t memory = env_sort_memory(ctx->env) / SORTER_DIVISOR;
    dry_run_free(ctx);
    quota_reset(ctx->quota);
    struct dry_run *dry_run = ctx->dry_run = calloc(1, sizeof(*dry_run));
    if (!dry_run)
        return -ENOMEM;
    dry_run->model = &by_block;
    if (plan_rules_for(&paths->fs)->plan_rewrite)
        dry_run->model = scale_of(ctx) > 1 ? &by_sampled_disk_extent : &by_disk_extent;
    dry_run->reflinked = sorter_new(paths->state, memory);
    dry_run->sources = sorter_new(paths->state, memory);
    dry_run->slots = sorter_new(paths->state, memory);
    return dry_run->reflinked && dry_run->sources && dry_run->slots ? 0 : -ENOMEM;
}

bool dry_run_has_preferences(const struct plan_ctx *ctx)
{
    return ctx->dry_run->preferences > 0;
}

int dry_run_end(struct plan_ctx *ctx, double *variance)
{
    const struct dry_run *dry_run = ctx->dry_run;
    *variance = 0;
    TRY(sorter_seek(dry_run->reflinked, 0));
    TRY(dry_run->model->sum_reflinked(ctx, dry_run->reflinked));
    TRY(charge_fragments(ctx));
    return find_variance(ctx, variance);
}

void dry_run_free(struct plan_ctx *ctx)
{
    if (!ctx->dry_run)
        return;
    sorter_free(ctx->dry_run->reflinked);
    sorter_free(ctx->dry_run->sources);
    sorter_free(ctx->dry_run->slots);
    free(TAKE(ctx->dry_run));
}
