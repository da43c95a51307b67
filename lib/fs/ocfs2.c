/* The operations of OCFS2, which many hosts mount at once. It reflinks only entire clusters, and
 * only among the files of one refcount tree. */
#include "lib/base/io.h"
#include "lib/config/warning.h"
#include "lib/fs/fs.h"
#include "lib/fs/mounts.h"

#include <fcntl.h>
#include <sys/ioctl.h>
#include <sys/stat.h>

#define OCFS2_MAGIC 0x7461636f

/* From fs/ocfs2/ocfs2_ioctl.h, which the kernel does not export. */
struct ocfs2_info_fs_features {
    uint32_t magic, code, size, flags;
    uint32_t compatible, incompatible, read_only_compatible, padding;
};

struct ocfs2_info {
    uint64_t queries; /* the address of an array of pointers to them */
    uint32_t count, padding;
};

#define OCFS2_IOC_INFO _IOR('o', 5, struct ocfs2_info)
#define OCFS2_INFO_MAGIC 0x4f32494e
#define OCFS2_INFO_FS_FEATURES 6
#define OCFS2_INFO_FL_FILLED 0x40000000U
#define OCFS2_FEATURE_INCOMPAT_REFCOUNT_TREE 0x1000U

static bool lacks_refcounts(int fd)
{
    struct ocfs2_info_fs_features features = {
        .magic = OCFS2_INFO_MAGIC, .code = OCFS2_INFO_FS_FEATURES, .size = sizeof(features)};
    const uint64_t address = (uintptr_t)&features;
    struct ocfs2_info call = {.queries = (uintptr_t)&address, .count = 1};
    return ioctl(fd, OCFS2_IOC_INFO, &call) == 0 && features.flags & OCFS2_INFO_FL_FILLED &&
           !(features.incompatible & OCFS2_FEATURE_INCOMPAT_REFCOUNT_TREE);
}

/* With `localflocks`, flock(2) does not reach other hosts. Without `nointr`, a signal can end
 * FIDEDUPERANGE after it has unmapped the destination and before it has mapped it again. */
static int check_options(int fd)
{
    const int has_local_locks = mounts_has_option(fd, "localflocks");
    if (has_local_locks == -ENOENT)
        return 0;
    TRY(has_local_locks > 0 ? -ENOLCK : has_local_locks);
    const int is_uninterruptible = mounts_has_option(fd, "nointr");
    return is_uninterruptible == 0 ? -EINTR : MIN(is_uninterruptible, 0);
}

/* FIDEDUPERANGE on a range that is not aligned to a cluster reports success, and overwrites the
 * rest of the destination's cluster. Only st_blksize gives the cluster size; statfs(2) gives a
 * block's. */
static int probe(struct fs *fs, int fd)
{
    struct statx info;
    TRY(checked(statx(fd, "", AT_EMPTY_PATH, 0, &info)));
    fs->unit = MAX(fs->unit, info.stx_blksize);
    TRY(check_options(fd));
    return lacks_refcounts(fd) ? -EOPNOTSUPP : 0;
}

/* An atime update takes the inode's cluster lock exclusively: see remap.c. */
static uint64_t warnings(int fd)
{
    return fs_updates_atime(fd) ? warning_bit(WARNING_ATIME) : 0;
}

const struct fs_operations ocfs2_operations = {
    .name = "ocfs2",
    .magic = OCFS2_MAGIC,
    .reflink_remedy = "unmount it and run tunefs.ocfs2 --fs-features=refcount",
    .is_cluster_fs = true,
    .whole_units_only = true,
    .sharing = SHARING_BY_REFCOUNT_TREE,
    .unmaps_first = true,
    .dedupe_evicts = true,
    .locks_twice = true,
    .block_references_max = UINT32_MAX,
    .probe = probe,
    .reserve = io_reserve,
    .warnings = warnings,
};
