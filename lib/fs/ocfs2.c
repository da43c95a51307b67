/* OCFS2 is mounted by many hosts at once. It shares whole clusters, and only among the files of one
 * refcount tree. */
#include "lib/base/io.h"
#include "lib/config/warning.h"
#include "lib/fs/fs.h"
#include "lib/fs/mounts.h"
#include "lib/fs/tree.h"

#include <fcntl.h>
#include <string.h>
#include <sys/ioctl.h>

#define OCFS2_MAGIC 0x7461636f

/* The kernel does not export the header of this call. */
struct feature_request {
    uint32_t magic, code, size, flags;
    uint32_t compatible, incompatible, read_only_compatible, padding;
};

struct information {
    uint64_t requests; /* the address of an array of their addresses */
    uint32_t count, padding;
};

#define GET_INFORMATION _IOR('o', 5, struct information)
#define REQUEST_MAGIC 0x4f32494e
#define REQUEST_FEATURES 6
#define REQUEST_FILLED 0x40000000U
#define FEATURE_REFCOUNT 0x1000U

static bool lacks_refcounts(int fd)
{
    struct feature_request request = {
        .magic = REQUEST_MAGIC, .code = REQUEST_FEATURES, .size = sizeof(request)};
    const uint64_t address = (uintptr_t)&request;
    struct information information = {.requests = (uintptr_t)&address, .count = 1};
    return ioctl(fd, GET_INFORMATION, &information) == 0 && request.flags & REQUEST_FILLED &&
           !(request.incompatible & FEATURE_REFCOUNT);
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

/* A range that is not aligned to a cluster is reported as shared, and overwrites the rest of the
 * destination's cluster. Only st_blksize tells the size of one; statfs(2) gives that of a block. */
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
    .locks_twice = true,

    .block_references_max = UINT32_MAX,
    .probe = probe,
    .reserve = io_reserve,
    .warnings = warnings,
};
