#include "lib/fs/cow.h"

#include "lib/base/clock.h"
#include "lib/base/io.h"
#include "lib/base/priority.h"
#include "lib/base/stop.h"
#include "lib/fs/extents.h"

#include <linux/fs.h>
#include <sys/file.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <sys/wait.h>
#include <xfs/xfs.h>

/* An extent takes 16 bytes in the file's block map, whose blocks are at least half full. */
#define BLOCK_MAP_BYTES_PER_EXTENT 32

static int read_attributes(int fd, struct fsxattr *attributes, uint32_t *block_size)
{
    struct statvfs info;
    TRY(checked(fstatvfs(fd, &info)));
    *block_size = (uint32_t)info.f_frsize;
    return checked(ioctl(fd, FS_IOC_FSGETXATTR, attributes));
}

/* xfs_get_cowextsz_hint() takes the larger of the two hints. */
int cow_get_hint(int fd)
{
    PRIORITY_BOOST(BOOST_CPU_AND_IO);
    struct fsxattr attributes = {0};
    uint32_t block_size = 0;
    TRY(read_attributes(fd, &attributes, &block_size));
    if (attributes.fsx_xflags & FS_XFLAG_EXTSIZE && attributes.fsx_extsize > block_size)
        return COW_HINT_OVERRULED;
    if (!(attributes.fsx_xflags & FS_XFLAG_COWEXTSIZE))
        return COW_HINT_UNSET;
    return attributes.fsx_cowextsize > block_size ? COW_HINT_OTHER : COW_HINT_BLOCK;
}

int cow_set_hint(int fd)
{
    PRIORITY_BOOST(BOOST_CPU_AND_IO);
    struct fsxattr attributes = {0};
    struct stat info;
    uint32_t block_size = 0;
    /* FS_IOC_FSSETXATTR clears these bits unless the caller has CAP_FSETID. */
    TRY(checked(fstat(fd, &info)));
    if (info.st_mode & (S_ISUID | S_ISGID))
        return -EPERM;
    TRY(read_attributes(fd, &attributes, &block_size));
    attributes.fsx_xflags |= FS_XFLAG_COWEXTSIZE;
    attributes.fsx_cowextsize = block_size;
    return checked(ioctl(fd, FS_IOC_FSSETXATTR, &attributes));
}

/* st_blocks counts the copy-on-write fork, and FIEMAP only the data fork. FIEMAP_FLAG_SYNC is left
 * out, since the file's writers would have to wait for it. */
int cow_measure(int fd, struct cow_usage *usage)
{
    PRIORITY_BOOST(BOOST_CPU_AND_IO);
    const struct fs xfs = {.operations = &xfs_operations};
    struct extent_cursor cursor;
    const struct extent *extent;
    struct stat info;
    uint64_t accounted = 0;
    int more;
    *usage = (struct cow_usage){0};
    TRY(checked(fstat(fd, &info)));
    extents_start(&cursor, &(struct fs_file){&xfs, fd, info.st_ino}, 0, INT64_MAX);
    cursor.syncs = false;
    while ((more = extents_next(&cursor, &extent)) > 0) {
        usage->has_reflinks |= (extent->flags & EXTENT_REFLINKED) != 0;
        accounted += extent->length + BLOCK_MAP_BYTES_PER_EXTENT;
    }
    TRY(more);
    const uint64_t allocated = (uint64_t)info.st_blocks * 512;
    usage->reserved = allocated - MIN(accounted, allocated);
    return 0;
}

static int free_eofblocks(int fd, struct xfs_fs_eofblocks filter)
{
    PRIORITY_BOOST(BOOST_CPU_AND_IO);
    filter.eof_version = XFS_EOFBLOCKS_VERSION;
    return checked(ioctl(fd, XFS_IOC_FREE_EOFBLOCKS, &filter));
}

int cow_cancel_idle(int fd)
{
    return free_eofblocks(fd, (struct xfs_fs_eofblocks){0});
}

/* No file matches the filter, but xfs_blockgc_free_space() ends with xfs_inodegc_flush(). */
int cow_await_deletions(int fd)
{
    return free_eofblocks(fd, (struct xfs_fs_eofblocks){.eof_flags = XFS_EOF_FLAGS_MINFILESIZE,
                                                        .eof_min_file_size = INT64_MAX});
}

/* The child must hold neither our locks nor our caller's pipes. */
static _Noreturn void cancel_in_child(int fd, int lock, struct xfs_fs_eofblocks *filter)
{
    io_close_all_but(0, fd, lock);
    _exit(ioctl(fd, XFS_IOC_FREE_EOFBLOCKS, filter) < 0 ? errno : 0);
}

/* With XFS_EOF_FLAGS_SYNC, xfs_icwalk_ag() repeats its walk until it has taken the I/O lock of each
 * matching file, and takes no signal. Readers can keep that lock for any length of time. */
int cow_cancel_open(int fd, const struct statx *like, int lock, uint64_t deadline)
{
    PRIORITY_BOOST(BOOST_CPU_AND_IO);
    struct xfs_fs_eofblocks filter = {
        .eof_version = XFS_EOFBLOCKS_VERSION,
        .eof_flags = XFS_EOF_FLAGS_SYNC | XFS_EOF_FLAGS_UID | XFS_EOF_FLAGS_MINFILESIZE,
        .eof_uid = like->stx_uid,
        .eof_min_file_size = like->stx_size,
    };
    int status = 0;
    const int locked = io_lock(lock, LOCK_EX | LOCK_NB);
    TRY(locked == -EWOULDBLOCK ? -ETIMEDOUT : locked);
    const pid_t child = checked(fork());
    TRY(child);
    if (child == 0)
        cancel_in_child(fd, lock, &filter);
    while (waitpid(child, &status, WNOHANG) == 0) {
        TRY(monotonic_ms() < deadline ? stop_check() : -ETIMEDOUT);
        sleep_ms(1);
    }
    return WIFEXITED(status) ? -WEXITSTATUS(status) : -EINTR;
}
