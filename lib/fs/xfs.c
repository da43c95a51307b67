/* The operations of XFS. It frees space block by block, and FIEMAP reports all that is needed. */
#include "lib/base/io.h"
#include "lib/config/warning.h"
#include "lib/fs/fs.h"
#include "lib/fs/kernel.h"

#include <linux/magic.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/utsname.h>
#include <xfs/xfs.h>

static int probe(struct fs *fs, int fd)
{
    (void)fs;
    struct xfs_fsop_geom_v4 geometry;
    TRY(checked(ioctl(fd, XFS_IOC_FSGEOMETRY_V4, &geometry)));
    return geometry.flags & XFS_FSOP_GEOM_FLAGS_REFLINK ? 0 : -EOPNOTSUPP;
}

/* FILEID_INO32_GEN with XFS_FILEID_TYPE_64FLAG: inode and generation. */
static int top_handle(int fd, struct file_handle *handle)
{
    union {
        struct xfs_bulkstat_req request;
        uint8_t room[XFS_BULKSTAT_REQ_SIZE(1)];
    } call = {.room = {0}};
    call.request.hdr = (struct xfs_bulk_ireq){
        .ino = XFS_BULK_IREQ_SPECIAL_ROOT, .flags = XFS_BULK_IREQ_SPECIAL, .icount = 1};
    TRY(checked(ioctl(fd, XFS_IOC_BULKSTAT, &call)));
    const struct xfs_bulkstat *root = call.request.bulkstat;
    handle->handle_type = 0x81;
    handle->handle_bytes = sizeof(root->bs_ino) + sizeof(root->bs_gen);
    memcpy(mempcpy(handle->f_handle, &root->bs_ino, sizeof(root->bs_ino)), &root->bs_gen,
           sizeof(root->bs_gen));
    return 0;
}

static uint64_t warnings(int fd)
{
    (void)fd;
    struct utsname kernel;
    const bool is_safe =
        uname(&kernel) < 0 || kernel_fixes_xfs_direct_writes(kernel.release, kernel.version);
    return is_safe ? 0 : warning_bit(WARNING_XFS_DIRECT_WRITES);
}

/* XFS_IOC_FSBULKSTAT_SINGLE reads only the inode, and needs CAP_SYS_ADMIN. */
static int count_extents(int fd, uint64_t inode, uint64_t *count)
{
    struct xfs_bstat info;
    __u64 number = inode;
    struct xfs_fsop_bulkreq call = {.lastip = &number, .icount = 1, .ubuffer = &info};
    TRY(checked(ioctl(fd, XFS_IOC_FSBULKSTAT_SINGLE, &call)));
    *count = (uint32_t)info.bs_extents;
    return 0;
}

const struct fs_operations xfs_operations = {
    .name = "xfs",
    .magic = XFS_SUPER_MAGIC,
    .reflink_remedy = "move the data to one made with mkfs.xfs -m reflink=1",
    .sharing = SHARING_BY_BLOCK,
    .dedupe_evicts = true,
    .reserves_for_cow = true,
    .block_references_max = XFS_REFERENCES_MAX,
    .probe = probe,
    .count_extents = count_extents,
    .top_handle = top_handle,
    .reserve = io_reserve,
    .warnings = warnings,
};
