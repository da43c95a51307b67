#include "index/unshare.h"

#include "index/plan/scratch.h"
#include "index/plan/transfer.h"
#include "lib/base/io.h"
#include "lib/state/footprint.h"

/* A file is copied in segments. One with any shared block is copied whole, to make it contiguous.
 */
#define SEGMENT_SIZE EXTENT_SIZE_MAX

struct segment {
    struct runs data;
    uint64_t next; /* where to look for the one after it */
    uint64_t bytes, shared;
};

static void segment_free(struct segment *segment)
{
    runs_free(&segment->data);
}

/* Returns 1 and the next segment that has data. Holes and preallocated ranges are left out. */
static int next_segment(const struct handle *file, struct segment *segment)
{
    const struct fs *fs = file->file.fs;
    const uint64_t size =
        align_down(file->info.stx_size, fs->operations->whole_units_only ? fs->unit : 1);
    struct extent_cursor cursor;
    const struct extent *extent;
    extents_start(&cursor, &file->file, segment->next, size);
    int more = extents_next(&cursor, &extent);
    if (more <= 0)
        return more;

    const uint64_t start = MAX(segment->next, align_down(extent->offset, SEGMENT_SIZE));
    segment->next = MIN(start + SEGMENT_SIZE, size);
    segment->data.count = segment->bytes = segment->shared = 0;
    for (; more > 0 && extent->offset < segment->next; more = extents_next(&cursor, &extent)) {
        const struct run whole = {
            .offset = extent->offset, .length = extent->length, .flags = RUN_UNSTOPPABLE};
        const struct run part = run_clip(&whole, start, segment->next);
        if (extent->flags & EXTENT_UNUSABLE)
            continue;
        TRY(runs_join(&segment->data, part));
        segment->bytes += align_up(part.length, fs->unit);
        segment->shared += extent->flags & EXTENT_SHARED ? align_up(part.length, fs->unit) : 0;
    }
    return more < 0 ? more : 1;
}

int unshare_measure(const struct handle *file, struct unsharing *unsharing)
{
    CLEANUP(segment_free) struct segment segment = {0};
    int more;
    while ((more = next_segment(file, &segment)) > 0) {
        if (segment.shared == 0)
            continue;
        unsharing->shared += segment.shared;
        unsharing->copied += segment.bytes;
        /* There the old place of a private block may stay allocated for a shared one beside it. */
        unsharing->growth +=
            file->file.fs->operations->frees_whole_extents ? segment.bytes : segment.shared;
        unsharing->longest = MAX(unsharing->longest, segment.bytes);
    }
    return more;
}

static int move_segment(struct work *work, const struct handle *file, struct segment *segment)
{
    CLEANUP(scratch_close) struct scratch scratch = SCRATCH_INIT;
    const int room = transfer_has_room(work, segment->bytes);
    TRY(room == 0 ? -ENOSPC : room);
    TRY(scratch_reserve(work, &scratch, file, segment->bytes));
    TRY(scratch_copy_all(work, &scratch, file, &segment->data));
    TRY(scratch_write_out(&scratch));
    for (size_t i = 0; i < segment->data.count; i++) {
        const int result = scratch_share(work, &scratch, file->file.fd, &segment->data.items[i]);
        TRY(result);
    }
    work->tally.bytes_rewritten += segment->bytes;
    return io_truncate(scratch.fd, 0); /* XFS would let go of a closed file in its own time */
}

/* A write that comes between can spoil the move of its neighbours, and a file can shrink. */
static bool has_lost_race(int error)
{
    return error == ERROR_DIFFERS || error == -ESTALE || error == -EDOM || error == -EINVAL;
}

int unshare_file(struct work *work, const struct handle *file)
{
    CLEANUP(segment_free) struct segment segment = {0};
    int outcome = 0;
    int more;
    while ((more = next_segment(file, &segment)) > 0) {
        const int result = segment.shared > 0 ? move_segment(work, file, &segment) : 0;
        TRY(has_lost_race(result) ? 0 : result);
        outcome = result < 0 ? result : outcome;
        footprint_drop_file(work, file);
        TRY(work_step(work, work->tally.bytes_rewritten, work->progress.total));
    }
    return more < 0 ? more : outcome;
}
