#include "lib/fs/remap.h"

#include "lib/base/io.h"
#include "lib/base/log.h"
#include "lib/fs/extents.h"

#include <inttypes.h>
#include <limits.h>
#include <linux/fs.h>
#include <signal.h>
#include <sys/ioctl.h>
#include <sys/stat.h>

/* Far more than a request needs for metadata, since other hosts take space too. */
#define UNMAPPING_MARGIN (32 * MIB)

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
        struct file_dedupe_range request;
        uint8_t room[sizeof(struct file_dedupe_range) + sizeof(struct file_dedupe_range_info)];
    } call = {
        .request = {.src_offset = range->source_offset,
                    .src_length = range->length,
                    .dest_count = 1},
    };
    struct file_dedupe_range_info *outcome = &call.request.info[0];
    *outcome = (struct file_dedupe_range_info){
        .dest_fd = range->destination,
        .dest_offset = range->destination_offset,
    };
    TRY(checked(TEMP_FAILURE_RETRY(ioctl(range->source, FIDEDUPERANGE, &call))));
    return outcome->status == FILE_DEDUPE_RANGE_DIFFERS ? ERROR_DIFFERS : outcome->status;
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
    const int theirs = count_mapped(fs, range->source, range->source_offset, range->length);
    const int ours = count_mapped(fs, range->destination, range->destination_offset, range->length);
    return MIN(theirs, ours) < 0 ? MIN(theirs, ours) : ours < theirs;
}

struct file_name {
    char text[PATH_MAX];
};

static struct file_name name_of(int fd)
{
    struct file_name name = {""};
    if (readlink(io_fd_path(fd).text, name.text, sizeof(name.text) - 1) < 0)
        name = (struct file_name){"a file"};
    return name;
}

/* Where the kernel unmaps the destination and maps the source in two steps, and undoes nothing, the
 * second must not fail for want of space or for a signal. If it fails all the same, the call may
 * still report success. The sync leaves a crash only this request to tear. */
static int dedupe_with_care(const struct fs *fs, const struct remap *range)
{
    struct fs_space space;
    struct stat before, after;
    sigset_t all, mask;
    TRY(fs_space(range->destination, false, &space));
    TRY(checked(fstat(range->destination, &before)));
    const int had_holes = space.available < UNMAPPING_MARGIN ? -ENOSPC : lacks_data(fs, range);
    TRY(had_holes);

    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &mask);
    const int result = dedupe(range);
    pthread_sigmask(SIG_SETMASK, &mask, NULL);
    if (result == ERROR_DIFFERS)
        return result;
    if (!had_holes && lacks_data(fs, range) == 1 && fstat(range->destination, &after) == 0 &&
        memcmp(&before.st_mtim, &after.st_mtim, sizeof(after.st_mtim)) == 0)
        return log_failure(ERROR_DATA_LOST,
                           "%s: the kernel has dropped data among the %" PRIu64
                           " bytes at offset %" PRIu64 "; stop what uses the file, and copy them "
                           "back from offset %" PRIu64 " of %s",
                           name_of(range->destination).text, range->length,
                           range->destination_offset, range->source_offset,
                           name_of(range->source).text);
    return result < 0 ? result : io_sync(range->destination);
}

static int clone_range(const struct remap *range)
{
    const struct file_clone_range request = {
        .src_fd = range->source,
        .src_offset = range->source_offset,
        .src_length = range->length,
        .dest_offset = range->destination_offset,
    };
    return checked(TEMP_FAILURE_RETRY(ioctl(range->destination, FICLONERANGE, &request)));
}

int fs_remap(const struct fs *fs, enum remap_kind kind, const struct remap *range)
{
    /* To the kernel, a length of 0 means "to the end of the file". */
    if (fs_is_foreign(fs) || range->length == 0 || range->source_offset % fs->unit != 0 ||
        range->destination_offset % fs->unit != 0)
        return -EDOM;
    if (range->length % fs->unit != 0 &&
        (fs->operations->whole_units_only || ends_both_files(range) != 1))
        return -EDOM;
    if (kind == REMAP_CLONE)
        return clone_range(range);
    return fs->operations->unmaps_first ? dedupe_with_care(fs, range) : dedupe(range);
}
