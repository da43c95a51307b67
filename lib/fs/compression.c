#include "lib/fs/compression.h"

#include "lib/base/io.h"

#include <linux/btrfs.h>
#include <sys/ioctl.h>
#include <sys/uio.h>
#include <sys/xattr.h>

int compression_write_zstd(int fd, const void *frame, size_t frame_size, uint64_t offset,
                           uint64_t length)
{
    const struct iovec vector = {(void *)frame, frame_size};
    const struct btrfs_ioctl_encoded_io_args args = {
        .iov = &vector,
        .iovcnt = 1,
        .offset = (int64_t)offset,
        .len = length,
        .unencoded_len = length,
        .compression = BTRFS_ENCODED_IO_COMPRESSION_ZSTD,
    };
    const int written = checked(TEMP_FAILURE_RETRY(ioctl(fd, BTRFS_IOC_ENCODED_WRITE, &args)));
    return MIN(written, 0);
}

int compression_request(int fd, enum compression compression)
{
    static const char *const names[COMPRESSIONS] = {"none", "zlib", "lzo", "zstd"};
    const char *name = names[compression];
    return checked(fsetxattr(fd, "btrfs.compression", name, strlen(name), 0));
}

int compression_defragment(int fd, uint64_t offset, uint64_t length, enum compression compression)
{
    const struct btrfs_ioctl_defrag_range_args args = {
        .start = offset,
        .len = length,
        .flags = BTRFS_DEFRAG_RANGE_START_IO |
                 (compression != COMPRESSION_NONE ? BTRFS_DEFRAG_RANGE_COMPRESS : 0),
        .extent_thresh = EXTENT_SIZE_MAX,
        .compress_type = compression,
    };
    TRY(checked(ioctl(fd, BTRFS_IOC_DEFRAG_RANGE, &args)));
    return io_write_out(fd);
}
