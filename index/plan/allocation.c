#include "index/plan/allocation.h"

#include "index/arena/arena.h"
#include "index/plan/transfer.h"
#include "lib/state/places.h"

/* Sharing less takes no longer than the commit that would let other hosts at the catalog. */
#define YIELD_SIZE MIB

static uint64_t disk_bytes(const struct target *target, const struct runs *runs)
{
    uint64_t bytes = 0;
    for (size_t i = 0; i < runs->count; i++)
        bytes += align_up(runs->items[i].length, target->handle.file.fs->unit);
    return bytes;
}

static int skip_all(struct target *target, enum skip reason, int error)
{
    for (size_t i = 0; i < target->ready.count; i++)
        TRY(target_skip(target, &target->ready.items[i], reason, error));
    return 0;
}

static int prefetch(struct target *target)
{
    for (size_t i = 0; i < target->ready.count; i++) {
        const struct run *run = &target->ready.items[i];
        struct handle *source;
        const int opened = run->source == NO_FILE ? 0 : target_source(target, run, &source);
        TRY(opened);
        if (opened)
            transfer_prefetch(target->work, source, run->source_offset, run->length);
        transfer_prefetch(target->work, &target->handle, run->offset, run->length);
    }
    return 0;
}

/* Returns 1 if the bytes differ; `*run` is then what is left of it. */
static int share_run(struct target *target, struct run *run)
{
    struct handle *source;
    const int opened = target->refusal == SKIP_NONE ? target_source(target, run, &source) : 0;
    if (opened <= 0)
        return opened;
    uint64_t done;
    const int result =
        transfer_dedupe(target->work, source->file.fd, target->handle.file.fd, run, &done);
    target->work->tally.bytes_shared += done;
    TRY(runs_push(&target->done, run_clip(run, 0, run->offset + done)));
    *run = run_clip(run, run->offset + done, UINT64_MAX);
    /* A file that has shrunk makes the range invalid. */
    if (result == ERROR_DIFFERS ||
        ((result == -EINVAL || result == -EDOM) &&
         !(handle_is_current(source) && handle_is_current(&target->handle))))
        return 1;
    return result < 0 ? target_skip(target, run, skip_for_error(result), result) : 0;
}

static int share_ready(struct target *target)
{
    target->done.count = 0;
    for (size_t i = 0; i < target->ready.count; i++) {
        struct run run = target->ready.items[i];
        int differs = share_run(target, &run);
        TRY(differs);
        target->spare.count = 0;
        if (differs)
            TRY(target_narrow(target, &run, &target->spare));
        for (size_t j = 0; j < target->spare.count; j++) {
            TRY(differs = share_run(target, &target->spare.items[j]));
            if (differs)
                TRY(target_skip(target, &target->spare.items[j], SKIP_CHANGED, 0));
        }
    }
    return 0;
}

/* Appends to `rest` the parts from `start` up to `end` that `taken` lacks from `*next` on. */
static int subtract(struct runs *rest, uint64_t start, uint64_t end, const struct runs *taken,
                    size_t *next)
{
    const struct run whole = {.offset = start, .length = end - start, .flags = RUN_UNSTOPPABLE};
    for (; *next < taken->count && taken->items[*next].offset < end; ++*next) {
        TRY(runs_push(rest, run_clip(&whole, start, taken->items[*next].offset)));
        start = MAX(start, run_end(&taken->items[*next]));
        if (start > end)
            return 0; /* it goes on in the next range */
    }
    return runs_push(rest, run_clip(&whole, start, end));
}

static int find_remainder(const struct target *target, struct runs *rest)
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

static int find_failures(const struct target *target, struct runs *rest)
{
    size_t next = 0;
    for (size_t i = 0; i < target->ready.count; i++) {
        const struct run *run = &target->ready.items[i];
        TRY(subtract(rest, run->offset, run_end(run), &target->done, &next));
    }
    return 0;
}

/* Gives the ranges new blocks. An error is the filesystem's word. */
static int rewrite(struct target *target, struct runs *ranges)
{
    struct work *work = target->work;
    const struct handle *file = &target->handle;
    CLEANUP(scratch_close) struct scratch scratch = SCRATCH_INIT;
    if (transfer_has_room(work, disk_bytes(target, ranges)) != 1)
        return -ENOSPC;
    for (struct run *range = ranges->items; range < ranges->items + ranges->count; range++)
        transfer_prefetch(work, file, range->offset, range->length);
    for (struct run *range = ranges->items; range < ranges->items + ranges->count; range++) {
        range->source = (uint32_t)file->row.id;
        range->source_offset = scratch.size;
        TRY(scratch_copy(work, &scratch, file, range->offset, range->length));
    }
    TRY(scratch_write_out(&scratch));
    work->tally.bytes_rewritten += scratch.size;
    work->tally.bytes_saved -= (int64_t)disk_bytes(target, ranges);
    int result = 0;
    for (struct run *range = ranges->items; range < ranges->items + ranges->count; range++) {
        const int error = scratch_share(work, &scratch, file->file.fd, range);
        result = error < 0 ? error : result;
    }
    return result;
}

static int note_new_places(struct target *target, const struct runs *ranges)
{
    if (!target->handle.file.fs->exact || target->handle.family != 0 ||
        !handle_is_current(&target->handle))
        return 0;
    for (const struct run *range = ranges->items; range < ranges->items + ranges->count; range++)
        if (range->length >= PRIVATE_PLACE_MIN)
            TRY(places_renew(target->work->volume->catalog, &target->handle, range->offset,
                             run_end(range)));
    return 0;
}

/* The remainder moves first. It may be the source of one of the runs, and if the pass dies here,
 * the next finds runs that fill all that is left of the allocation. */
static int share_whole(struct target *target)
{
    struct tally *tally = &target->work->tally;
    const struct extent *first = target->pieces.items;
    const bool shared = first->flags & EXTENT_SHARED;
    CLEANUP(runs_free) struct runs rest = {0};
    TRY(find_remainder(target, &rest));
    if (shared && rest.count > 0)
        return skip_all(target, SKIP_SHARED_ELSEWHERE, 0);
    if (!rewrite_pays(first->whole.disk_size, disk_bytes(target, &rest)))
        return skip_all(target, SKIP_NOT_WORTH_REWRITING, 0);
    TRY(prefetch(target));
    int error = rest.count > 0 ? rewrite(target, &rest) : 0;
    /* If writes kept coming between, most of the remainder has moved all the same. */
    if (error < 0 && error != ERROR_DIFFERS)
        return skip_all(target, skip_for_error(error), error);
    if (rest.count > 0)
        TRY(note_new_places(target, &rest));
    TRY(share_ready(target));
    /* What could not be shared after all must not keep the allocation beside its copy. */
    const bool has_copy = rest.count > 0;
    rest.count = 0;
    TRY(find_failures(target, &rest));
    if (error == 0 && rest.count > 0)
        error = has_copy ? rewrite(target, &rest) : -EAGAIN;
    if (error == 0 && !shared)
        tally->bytes_saved += (int64_t)first->whole.disk_size;
    if (error < 0 || shared || !(first->flags & EXTENT_EXACT))
        tally->bytes_in_doubt += first->whole.size;
    return is_fatal(error) ? error : 0;
}

static int share_blocks(struct target *target)
{
    TRY(prefetch(target));
    TRY(share_ready(target));
    if (!(target->pieces.items->flags & EXTENT_SHARED))
        target->work->tally.bytes_saved += (int64_t)disk_bytes(target, &target->done);
    else
        target->work->tally.bytes_in_doubt += disk_bytes(target, &target->done);
    return 0;
}

static bool wants_slots(const struct run *run)
{
    return run->source >= FIRST_FILE && !(run->flags & MATCH_DIRECT);
}

static int enter_arena(struct target *target)
{
    const struct run *end = target->done.items + target->done.count;
    for (const struct run *run = target->done.items; run < end; run++) {
        const uint64_t start = run->offset;
        if (!wants_slots(run))
            continue;
        while (run + 1 < end && wants_slots(run + 1) && run[1].offset == run_end(run))
            run++;
        TRY(arena_enter(target->work, &target->handle, &target->list, start, run_end(run)));
    }
    return 0;
}

int allocation_share(struct target *target)
{
    if (target->ready.count == 0)
        return 0;
    target->done.count = 0;
    if (disk_bytes(target, &target->ready) >= YIELD_SIZE)
        TRY(volume_yield(target->work->volume));
    const bool whole = target->handle.file.fs->operations->frees_whole_extents;
    TRY(whole ? share_whole(target) : share_blocks(target));
    return target->done.count > 0 ? enter_arena(target) : 0;
}
