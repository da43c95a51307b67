#include "lib/fs/remap.h"

#include "lib/base/io.h"

#include <linux/fs.h>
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
    return kind == REMAP_DEDUPE ? dedupe(range) : clone_range(range);
}
