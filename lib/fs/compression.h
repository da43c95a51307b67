/* Writing compressed extents on btrfs, whatever the mount's options are. */
#pragma once

#include "lib/fs/extent.h"

/* BTRFS_IOC_ENCODED_WRITE: stores one zstd frame as the extent for `length` bytes at `offset`. It
 * needs CAP_SYS_ADMIN, and gives -EINVAL for a file without checksums. */
int compression_write_zstd(int fd, const void *frame, size_t frame_size, uint64_t offset,
                           uint64_t length);

/* Sets the property btrfs.compression. Writeback then compresses the file's data with that
 * algorithm, unless the kernel's heuristic takes it for incompressible. */
int compression_request(int fd, enum compression compression);

/* BTRFS_IOC_DEFRAG_RANGE: writes a range to new extents. With an algorithm, it is compressed
 * without asking the heuristic. Without one, extents of the largest size stay. */
int compression_defragment(int fd, uint64_t offset, uint64_t length, enum compression compression);
