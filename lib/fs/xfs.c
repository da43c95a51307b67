/* XFS frees space block by block, and FIEMAP tells all that there is to know. */
#include "lib/fs/fs.h"

#include <linux/magic.h>
#include <sys/ioctl.h>
#include <xfs/xfs.h>

static int probe(struct fs *fs, int fd)
{
    (void)fs;
    struct xfs_fsop_geom_v4 geometry;
    TRY(checked(ioctl(fd, XFS_IOC_FSGEOMETRY_V4, &geometry)));
    return geometry.flags & XFS_FSOP_GEOM_FLAGS_REFLINK ? 0 : -EOPNOTSUPP;
}

const struct fs_operations xfs_operations = {
    .name = "xfs",
    .magic = XFS_SUPER_MAGIC,
    .reflink_remedy = "move the data to one made with mkfs.xfs -m reflink=1",
    .races_in_direct_writes = true,
    .reserves_for_cow = true,
    .block_references_max = XFS_REFERENCES_MAX,
    .probe = probe,
};
