#include "index/dedupe/rewrite.h"

#include "index/dedupe/transfer.h"
#include "lib/base/io.h"
#include "lib/base/stop.h"
#include "lib/fs/cache.h"
#include "lib/fs/staging.h"
#include "lib/task/page_cache.h"

#define BUFFER_SIZE (256 * KIB)
#define SEND_SIZE (16 * MIB)
#define TIGHT_SIZE (8 * MIB)
#define NARROWINGS_MAX 3 /* each can lose a race with the next write */

/* Simple quotas charge an extent to the subvolume that wrote it, so no other will do there. qgroups
 * charge the file's subvolume wherever the copy was written. */
int scratch_open(struct work *work, struct scratch *scratch, const struct handle *file)
{
    if (scratch->fd >= 0)
        return 0;
    const int mode = file->path ? quota_mode(work) : QUOTA_OFF;
    TRY(mode);
    if (mode != QUOTA_OFF)
        scratch->fd = staging_open(work->volume->paths.top, file->path, &file->file);
    if (scratch->fd < 0 && mode == QUOTA_SIMPLE)
        return scratch->fd == -EACCES ? -EPERM : scratch->fd;
    if (scratch->fd < 0)
        TRY(scratch->fd = io_temporary(volume_home(work->volume)));
    return fs_set_nocow_class(file->file.fs, scratch->fd, file->nocow_class);
}

/* btrfs would neither compress such room nor free any of it before all. */
int scratch_reserve(struct work *work, struct scratch *scratch, const struct handle *file,
                    uint64_t length)
{
    const struct charge charge = {
        .subvolume = file->row.subvolume, .written = length, .held = length};
    const int allowed = quota_admit(work, &charge);
    TRY(allowed == 0 ? -EDQUOT : allowed);
    TRY(scratch_open(work, scratch, file));
    return (fs_sharing_model(file->file.fs) == SHARING_BY_DISK_EXTENT)
               ? 0
               : io_reserve(scratch->fd, length);
}

int scratch_copy(struct work *work, struct scratch *scratch, const struct handle *file,
                 uint64_t offset, uint64_t length)
{
    TRY(scratch_open(work, scratch, file));
    AUTO_FREE uint8_t *buffer = malloc(MIN(length, BUFFER_SIZE));
    if (!buffer)
        return -ENOMEM;
    /* Not copy_file_range(2): that would share the old extent instead of copying it. */
    for (uint64_t done = 0; done < length; done += BUFFER_SIZE) {
        const size_t size = MIN(length - done, BUFFER_SIZE);
        TRY(stop_check());
        TRY(throttle_charge_reads(&work->throttle));
        CLEANUP(cache_window_close) struct cache_window visit;
        cache_window_open(&visit, work, file->file.fd, offset + done, size);
        const int result = cache_read(file->file.fd, buffer, size, offset + done);
        TRY(result == ERROR_TRUNCATED ? -ESTALE : result);
        TRY(io_write(scratch->fd, buffer, size, scratch->size));
        scratch->size += size;
        if (work->page_cache.is_tight && scratch->size % TIGHT_SIZE < size) {
            TRY(scratch_write_out(scratch));
            cache_drop(scratch->fd, 0, 0);
        } else if (scratch->size - scratch->sent >= SEND_SIZE) {
            TRY(io_start_writing(scratch->fd, scratch->sent, scratch->size - scratch->sent));
            scratch->sent = scratch->size;
        }
    }
    return 0;
}

int scratch_copy_all(struct work *work, struct scratch *scratch, const struct handle *file,
                     struct range_list *ranges)
{
    for (struct dedupe_range *range = ranges->items; range < ranges->items + ranges->count; range++)
        transfer_prefetch(work, file, range->offset, range->length);
    for (struct dedupe_range *range = ranges->items; range < ranges->items + ranges->count;
         range++) {
        range->source = (uint32_t)file->row.id;
        range->source_offset = scratch->size;
        TRY(scratch_copy(work, scratch, file, range->offset, range->length));
    }
    return 0;
}

int scratch_write_out(const struct scratch *scratch)
{
    return io_write_out(scratch->fd);
}

int scratch_share(struct work *work, const struct scratch *scratch, int destination,
                  const struct dedupe_range *range)
{
    uint64_t done;
    int result = transfer_now(work, scratch->fd, destination, range, &done);
    for (int tries = 0; result == ERROR_DIFFERS && tries < NARROWINGS_MAX; tries++) {
        CLEANUP(ranges_free) struct range_list equal = {0};
        const struct dedupe_range rest = range_clip(range, range->offset + done, UINT64_MAX);
        result = transfer_compare(work, scratch->fd, destination, &rest, &equal);
        for (size_t i = 0; i < equal.count; i++) {
            uint64_t part_done;
            const int error =
                transfer_now(work, scratch->fd, destination, &equal.items[i], &part_done);
            TRY(is_fatal(error) ? error : 0);
            result = error < 0 ? error : result;
        }
    }
    return result;
}

void scratch_close(struct scratch *scratch)
{
    close_fd(&scratch->fd);
}
