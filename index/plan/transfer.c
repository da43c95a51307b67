#include "index/plan/transfer.h"

#include "lib/base/io.h"
#include "lib/base/stop.h"
#include "lib/state/footprint.h"

#define BUFFER_SIZE (256 * KIB)
#define TIGHT_SCRATCH_SIZE (8 * MIB)
#define NARROWINGS_MAX 3 /* each can lose a race with the next write */

void transfer_prefetch(struct work *work, const struct handle *file, uint64_t offset,
                       uint64_t length)
{
    if (work->footprint.is_tight)
        return;
    footprint_note(work, file, offset, length);
    if (!work->pace.rate) /* it would be one burst */
        fs_prefetch(file->file.fd, offset, length);
}

int transfer_dedupe(struct work *work, int source, int destination, const struct run *run,
                    uint64_t *done)
{
    for (*done = 0; *done < run->length;) {
        const uint64_t start = run->offset + *done;
        const struct run part = run_clip(run, start, start + REMAP_LENGTH_MAX);
        const struct remap range = {source, part.source_offset, destination, part.offset,
                                    part.length};
        CLEANUP(visit_end) struct visit theirs;
        CLEANUP(visit_end) struct visit ours;
        visit_begin(&theirs, work, source, part.source_offset, part.length);
        visit_begin(&ours, work, destination, part.offset, part.length);
        fs_prefetch(destination, part.offset, part.length); /* XFS drops more than it shares */
        if (work->pace.rate)
            fs_prefetch(source, part.source_offset, part.length);
        fs_await(source, part.source_offset, part.length);
        fs_await(destination, part.offset, part.length);
        work->tally.dedupe_calls++;
        TRY(work_remap(work, REMAP_DEDUPE, &range));
        *done += part.length;
        if (!(run->flags & RUN_UNSTOPPABLE)) {
            TRY(stop_check());
            TRY(pace_settle(&work->pace));
        }
    }
    return 0;
}

int transfer_compare(const struct work *work, int source, int destination, const struct run *run,
                     struct runs *equal)
{
    const size_t unit = work->volume->site.fs.unit;
    const size_t size = MAX(BUFFER_SIZE, unit);
    AUTO_FREE uint8_t *ours = malloc(2 * size);
    if (!ours)
        return -ENOMEM;
    uint8_t *theirs = ours + size;
    for (uint64_t start = run->offset; start < run_end(run); start += size) {
        const struct run part = run_clip(run, start, start + size);
        TRY(stop_check());
        const ssize_t our_size = io_read_some(destination, ours, part.length, part.offset);
        const ssize_t their_size = io_read_some(source, theirs, part.length, part.source_offset);
        const size_t loaded = (size_t)MAX(MIN(our_size, their_size), 0);
        for (size_t at = 0; at < loaded; at += unit) {
            const struct run block = run_clip(&part, start + at, start + at + unit);
            if (at + block.length <= loaded && memcmp(ours + at, theirs + at, block.length) == 0)
                TRY(runs_join(equal, block));
        }
    }
    return 0;
}

int transfer_has_room(struct work *work, uint64_t bytes)
{
    const struct site *site = &work->volume->site;
    const int room = fs_has_room(&site->fs, site->state, bytes);
    const int64_t freed = work->tally.bytes_saved + work->tally.bytes_collected;
    if (room != 0 || freed == work->freed_at_last_sync)
        return room;
    struct fs_space space;
    work->freed_at_last_sync = freed;
    TRY(fs_space(site->state, true, &space));
    return fs_has_room(&site->fs, site->state, bytes);
}

int scratch_copy(struct work *work, struct scratch *scratch, const struct handle *file,
                 uint64_t offset, uint64_t length)
{
    if (scratch->fd < 0) {
        TRY(scratch->fd = io_temporary(work->volume->site.state));
        TRY(fs_set_family(file->file.fs, scratch->fd, file->family));
    }
    AUTO_FREE uint8_t *buffer = malloc(MIN(length, BUFFER_SIZE));
    if (!buffer)
        return -ENOMEM;
    /* Not copy_file_range(2): that would share the old extent instead of copying it. */
    for (uint64_t done = 0; done < length; done += BUFFER_SIZE) {
        const size_t size = MIN(length - done, BUFFER_SIZE);
        TRY(stop_check());
        TRY(pace_settle(&work->pace));
        CLEANUP(visit_end) struct visit visit;
        visit_begin(&visit, work, file->file.fd, offset + done, size);
        const int result = io_read(file->file.fd, buffer, size, offset + done);
        TRY(result == -EBADMSG ? -ESTALE : result);
        TRY(io_write(scratch->fd, buffer, size, scratch->size));
        scratch->size += size;
        if (work->footprint.is_tight && scratch->size % TIGHT_SCRATCH_SIZE < size) {
            TRY(scratch_write_out(scratch));
            posix_fadvise(scratch->fd, 0, 0, POSIX_FADV_DONTNEED);
        }
    }
    return 0;
}

int scratch_write_out(const struct scratch *scratch)
{
    const unsigned flags = SYNC_FILE_RANGE_WRITE | SYNC_FILE_RANGE_WAIT_AFTER;
    return checked(sync_file_range(scratch->fd, 0, 0, flags));
}

int scratch_share(struct work *work, const struct scratch *scratch, int destination,
                  const struct run *run)
{
    uint64_t done;
    int result = transfer_dedupe(work, scratch->fd, destination, run, &done);
    for (int tries = 0; result == ERROR_DIFFERS && tries < NARROWINGS_MAX; tries++) {
        CLEANUP(runs_free) struct runs equal = {0};
        const struct run rest = run_clip(run, run->offset + done, UINT64_MAX);
        result = transfer_compare(work, scratch->fd, destination, &rest, &equal);
        for (size_t i = 0; i < equal.count; i++) {
            uint64_t part_done;
            const int error =
                transfer_dedupe(work, scratch->fd, destination, &equal.items[i], &part_done);
            result = error < 0 ? error : result;
        }
    }
    return result;
}

void scratch_close(struct scratch *scratch)
{
    close_fd(&scratch->fd);
}
