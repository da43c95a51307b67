#include "index/plan/dry_run.h"

#include "index/plan/disk_extent.h"
#include "index/plan/pricing.h"
#include "lib/base/stop.h"

/* Of the memory for sorting, beside the plan's. */
#define SORTER_DIVISOR 16

void dry_run_free(struct dry_run *dry_run)
{
    sorter_free(TAKE(dry_run->shared));
    sorter_free(TAKE(dry_run->sources));
}

int dry_run_begin(struct work *work)
{
    struct dry_run *dry_run = work->dry_run;
    dry_run_free(dry_run);
    dry_run->shared =
        sorter_new(work->volume->paths.state, work_sort_memory(work) / SORTER_DIVISOR);
    dry_run->sources =
        sorter_new(work->volume->paths.state, work_sort_memory(work) / SORTER_DIVISOR);
    dry_run->variance = 0;
    work->quota = (struct quota){0};
    return dry_run->shared && dry_run->sources ? 0 : -ENOMEM;
}

static uint64_t scale_of(const struct work *work)
{
    return MAX(work->policy.sample, 1);
}

static bool goes_by_disk_extent(const struct work *work)
{
    return (fs_sharing_model(&work->volume->paths.fs) == SHARING_BY_DISK_EXTENT) &&
           scale_of(work) == 1;
}

/* A tuple is: address, size on disk, bytes that move; or block by block: start, length, 0. */
static int note_shared(struct target *target)
{
    struct sorter *shared = target->work->dry_run->shared;
    const struct extent *piece = target->pieces.items;
    if (goes_by_disk_extent(target->work))
        return sorter_add(shared, piece->disk_extent.address, piece->disk_extent.disk_size,
                          target_disk_bytes(target, &target->ready));
    for (const struct dedupe_range *range = target->ready.items;
         range < target->ready.items + target->ready.count; range++)
        TRY(sorter_add(shared, extent_physical(piece, range->offset),
                       align_up(range->length, target->handle.file.fs->unit), 0));
    return 0;
}

static int note_sources(struct target *target)
{
    const struct volume *volume = target->work->volume;
    for (const struct dedupe_range *range = target->ready.items;
         range < target->ready.items + target->ready.count; range++) {
        for (uint64_t at = 0; at < range->length; at += volume_block_size(volume)) {
            /* Zeros are sampled each by itself. */
            const uint64_t location =
                range->source == NO_FILE
                    ? volume_location(volume, target->handle.row.id, range->offset + at)
                    : volume_location(volume, range->source, range->source_offset + at);
            TRY(sorter_add(target->work->dry_run->sources, location, 0, 0));
        }
    }
    return 0;
}

/* Returns 1 if sharing would free the allocation, to judge by its sampled blocks. */
static int plan_from_sample(struct target *target, uint64_t *rewritten)
{
    const struct volume *volume = target->work->volume;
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
    *rewritten = unmatched * size * scale_of(target->work);
    if (first->flags & EXTENT_REFLINKED)
        return unmatched == 0;
    return rewrite_pays(first->disk_extent.disk_size, length * unmatched / MAX(sampled, 1));
}

static int plan_disk_extent(struct target *target, uint64_t *rewritten)
{
    CLEANUP(ranges_free) struct range_list rest = {0};
    if (!(fs_sharing_model(target->handle.file.fs) == SHARING_BY_DISK_EXTENT))
        return 1;
    if (scale_of(target->work) > 1) {
        const int frees = plan_from_sample(target, rewritten);
        return frees > 0 ? pricing_admit(target, *rewritten) : frees;
    }
    const int pays = disk_extent_plan_rewrite(target, false, &rest);
    *rewritten = target_disk_bytes(target, &rest);
    return pays;
}

int dry_run_note(struct target *target)
{
    struct work *work = target->work;
    const struct extent *first = target->pieces.items;
    const uint64_t bytes = target_disk_bytes(target, &target->ready) * scale_of(work);
    uint64_t rewritten = 0;
    const int pays = plan_disk_extent(target, &rewritten);
    if (pays <= 0)
        return pays;

    work->stats.bytes_shared += bytes;
    work->stats.bytes_rewritten += rewritten;
    if (scale_of(work) > 1)
        TRY(note_sources(target));
    if (first->flags & EXTENT_REFLINKED)
        return note_shared(target);
    if (goes_by_disk_extent(work))
        work->stats.bytes_saved += (int64_t)first->disk_extent.disk_size - (int64_t)rewritten;
    else
        work->stats.bytes_saved +=
            (int64_t)(first->flags & EXTENT_COMPRESSED
                          ? bytes * first->disk_extent.disk_size / first->disk_extent.size
                          : bytes);
    return 0;
}

/* An allocation is freed if all its users move. */
static int sum_disk_extents(struct work *work, struct sorter *shared, struct extent_users *users)
{
    while (sorter_peek(shared)) {
        const struct tuple first = *sorter_peek(shared);
        uint64_t moved = 0;
        while (sorter_is_at(shared, first.word[0])) {
            moved += sorter_peek(shared)->word[2];
            TRY(sorter_advance(shared));
        }
        const struct extent disk_extent = {
            .flags = EXTENT_EXACT,
            .disk_extent = {first.word[0], first.word[1], EXTENT_SIZE_MAX, 0}};
        const int result = fs_extent_users(&work->volume->paths.fs, volume_home(work->volume),
                                           &disk_extent, users);
        TRY(result == -EOPNOTSUPP ? stop_check() : result);
        uint64_t used = 0;
        for (size_t i = 0; i < users->count; i++)
            used += users->items[i].piece.length;
        if (result == 0 && used <= moved)
            work->stats.bytes_saved += (int64_t)first.word[1];
    }
    return 0;
}

/* Who else uses a block cannot be asked. It counts as freed if at least two of its users move. */
static int sum_blocks(struct work *work, struct sorter *shared)
{
    uint64_t covered = 0;
    uint64_t counted = 0;
    for (const struct tuple *range; (range = sorter_peek(shared));) {
        const uint64_t start = MAX(range->word[0], counted);
        const uint64_t end = MIN(range->word[0] + range->word[1], covered);
        if (end > start) {
            work->stats.bytes_saved += (int64_t)((end - start) * scale_of(work));
            counted = end;
        }
        covered = MAX(covered, range->word[0] + range->word[1]);
        TRY(sorter_advance(shared));
    }
    return 0;
}

/* All copies of a block are sampled or none, so each adds the square of its saving. */
static int find_variance(struct work *work)
{
    struct sorter *sources = work->dry_run->sources;
    const double scale = (double)scale_of(work);
    TRY(sorter_seek(sources, 0));
    while (sorter_peek(sources)) {
        const uint64_t source = sorter_peek(sources)->word[0];
        double saving = 0;
        while (sorter_is_at(sources, source)) {
            saving += volume_block_size(work->volume);
            TRY(sorter_advance(sources));
        }
        work->dry_run->variance += saving * saving * scale * (scale - 1);
    }
    return 0;
}

int dry_run_end(struct work *work)
{
    struct sorter *shared = work->dry_run->shared;
    struct extent_users users = {0};
    TRY(sorter_seek(shared, 0));
    const int result = goes_by_disk_extent(work) ? sum_disk_extents(work, shared, &users)
                                                 : sum_blocks(work, shared);
    free(users.items);
    return result < 0 ? result : find_variance(work);
}
