#include "lib/fs/remap.h"

#include "lib/base/io.h"
#include "lib/fs/cache.h"
#include "lib/fs/extents.h"

#include <linux/fs.h>
#include <signal.h>
#include <sys/ioctl.h>

static int ends_both_files(const struct remap *range)
{
    uint64_t source_size = 0;
    uint64_t destination_size = 0;
    TRY(io_size(range->source, &source_size));
    TRY(io_size(range->destination, &destination_size));
    return range->source_offset + range->length == source_size &&
           range->destination_offset + range->length == destination_size;
}

static int dedupe(const struct remap *range)
{
    union {
        struct file_dedupe_range args;
        uint8_t room[sizeof(struct file_dedupe_range) + sizeof(struct file_dedupe_range_info)];
    } call = {
        .args = {.src_offset = range->source_offset, .src_length = range->length, .dest_count = 1},
    };
    struct file_dedupe_range_info *info = &call.args.info[0];
    *info = (struct file_dedupe_range_info){
        .dest_fd = range->destination,
        .dest_offset = range->destination_offset,
    };
    TRY(checked(TEMP_FAILURE_RETRY(ioctl(range->source, FIDEDUPERANGE, &call))));
    return info->status == FILE_DEDUPE_RANGE_DIFFERS ? ERROR_DIFFERS : info->status;
}

/* Returns how many bytes of the range are not holes. */
static int count_mapped(const struct fs *fs, int fd, uint64_t start, uint64_t length)
{
    struct extent_cursor cursor;
    const struct extent *extent;
    uint64_t mapped = 0;
    int more;
    extents_start(&cursor, &(struct fs_file){fs, fd, 0}, start, start + length);
    while ((more = extents_next(&cursor, &extent)) > 0)
        mapped += MIN(extent_end(extent), start + length) - MAX(extent->offset, start);
    return more < 0 ? more : (int)mapped;
}

/* Returns 1 if the destination has less data than the source. */
static int lacks_data(const struct fs *fs, const struct remap *range)
{
    const int in_source = count_mapped(fs, range->source, range->source_offset, range->length);
    const int in_destination =
        count_mapped(fs, range->destination, range->destination_offset, range->length);
    return MIN(in_source, in_destination) < 0 ? MIN(in_source, in_destination)
                                              : in_destination < in_source;
}

/* OCFS2 holds the cluster locks of both files during a call, and takes one of them a second time.
 * FICLONERANGE does so for the destination, and FIDEDUPERANGE for a file whose page it must read.
 * If another host has asked for that lock exclusively in between, the two hosts deadlock until one
 * is restarted. Writes and these ioctls queue at another lock first, but a read that updates the
 * atime does not. So our own files have FS_NOATIME_FL, and a user's file is compared only while
 * all of its range is in the page cache. */
int remap_set_noatime(const struct fs *fs, int fd, bool is_wanted)
{
    int flags = 0;
    if (!fs->operations->locks_twice)
        return 0;
    TRY(checked(ioctl(fd, FS_IOC_GETFLAGS, &flags)));
    if (((flags & FS_NOATIME_FL) != 0) == is_wanted)
        return 0;
    flags ^= FS_NOATIME_FL;
    return checked(ioctl(fd, FS_IOC_SETFLAGS, &flags));
}

/* OCFS2 drops our cached pages when another host takes the file's cluster lock. The source is
 * always one of our own files, so only the destination needs this. */
static int load_destination(const struct remap *range)
{
    const int is_cached = cache_fill(range->destination, range->destination_offset, range->length);
    return is_cached == 0 ? ERROR_CONTENDED : MIN(is_cached, 0);
}

/* On OCFS2, FIDEDUPERANGE unmaps the destination and maps the source in two transactions, and never
 * rolls back. So the second must not fail for lack of space or on a signal. If it fails anyway, the
 * ioctl may still report success, so FIEMAP checks the result. A hole may be older than this call;
 * only the intent record can tell. The fsync(2) ensures that a crash tears at most one call. */
static int dedupe_non_atomic(const struct fs *fs, const struct remap *range)
{
    struct fs_space space;
    sigset_t all, mask;
    TRY(fs_space(range->destination, false, &space));
    if (space.available < UNMAPPING_MARGIN)
        return -ENOSPC;
    if (fs->operations->locks_twice)
        TRY(load_destination(range));

    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &mask);
    const int result = dedupe(range);
    pthread_sigmask(SIG_SETMASK, &mask, NULL);
    if (result == ERROR_DIFFERS)
        return result;
    uint64_t size = UINT64_MAX; /* a file that has been truncated meanwhile lacks data too */
    if (lacks_data(fs, range) != 0 && (io_size(range->destination, &size) < 0 ||
                                       size >= range->destination_offset + range->length))
        return ERROR_DATA_LOST;
    return result < 0 ? result : io_sync(range->destination);
}

static int clone_range(const struct remap *range)
{
    const struct file_clone_range args = {
        .src_fd = range->source,
        .src_offset = range->source_offset,
        .src_length = range->length,
        .dest_offset = range->destination_offset,
    };
    return checked(TEMP_FAILURE_RETRY(ioctl(range->destination, FICLONERANGE, &args)));
}

int fs_remap(const struct fs *fs, enum remap_kind kind, const struct remap *range)
{
    /* To the kernel, a length of 0 means "to the end of the file". */
    if (fs_is_simulated(fs) || range->length == 0 || range->source_offset % fs->unit != 0 ||
        range->destination_offset % fs->unit != 0)
        return -EDOM;
    if (range->length % fs->unit != 0 &&
        (fs->operations->whole_units_only || ends_both_files(range) != 1))
        return -EDOM;
    if (kind == REMAP_CLONE)
        return clone_range(range);
    return fs->operations->unmaps_first ? dedupe_non_atomic(fs, range) : dedupe(range);
}

int remap_by_copy(const struct remap *range)
{
    uint8_t bytes[64 * KIB];
    for (uint64_t done = 0; done < range->length; done += sizeof(bytes)) {
        const size_t size = MIN(range->length - done, sizeof(bytes));
        TRY(io_read(range->source, bytes, size, range->source_offset + done));
        TRY(io_write(range->destination, bytes, size, range->destination_offset + done));
    }
    return 0;
}
