/* The operations of a filesystem that cannot dedupe. They present its files as if they had been
 * copied to XFS or to btrfs. Only estimates use them, and fs_remap() refuses them. */
#include "lib/base/hash.h"
#include "lib/base/io.h"
#include "lib/fs/fs.h"

#define UNIT 4096
#define BTRFS_INLINE_MAX 2048

/* Each range that SEEK_DATA finds is one extent, at an address made up from the inode number. */
static int map_data(int fd, uint64_t inode, uint64_t start, struct extent *extents)
{
    const uint64_t base = align_down(checksum(&inode, sizeof(inode), 0) >> 3, UNIT);
    int count = 0;
    for (uint64_t end = start; count < EXTENT_BATCH; count++) {
        const int found = io_find_data(fd, end, UNIT, &start, &end);
        if (found <= 0)
            return found < 0 ? found : count;
        const uint64_t length = end - start;
        extents[count] = (struct extent){.offset = start,
                                         .length = length,
                                         .physical = base + start,
                                         .disk_extent = {base + start, length, length, 0}};
    }
    return count;
}

static int map_with_inline(int fd, uint64_t inode, uint64_t start, struct extent *extents)
{
    uint64_t size = 0;
    TRY(io_size(fd, &size));
    return size <= BTRFS_INLINE_MAX ? 0 : map_data(fd, inode, start, extents);
}

const struct fs_operations as_xfs_operations = {
    .name = "xfs",
    .sharing = SHARING_BY_BLOCK,
    .block_references_max = XFS_REFERENCES_MAX,
    .simulate_map = map_data,
};

const struct fs_operations as_btrfs_operations = {
    .name = "btrfs",
    .sharing = SHARING_BY_DISK_EXTENT,
    .block_references_max = BTRFS_REFERENCES_MAX,
    .simulate_map = map_with_inline,
};
