/* Replacements for the system calls that change anything on a disk, which can be made to fail. */
#include <errno.h>
#include <fcntl.h>
#include <linux/btrfs.h>
#include <linux/fs.h>
#include <stdarg.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "tests/faults/fault.h"

static bool is_refused(const char *call)
{
    const int error = fault_should_fail(FAULT_ENOSPC, call) ? ENOSPC
                      : fault_should_fail(FAULT_EIO, call)  ? EIO
                                                            : 0;
    if (error)
        errno = error;
    return error != 0;
}

#define UNLESS_REFUSED(...) (is_refused(__func__) ? -1 : (int)syscall(__VA_ARGS__))
#define ALSO_NAMED(name, other) __typeof__(name)(other) __attribute__((alias(#name)))

/* NOLINTBEGIN(readability-inconsistent-declaration-parameter-name): glibc's names are reserved. */

ssize_t pwrite(int fd, const void *data, size_t size, off_t offset)
{
    if (size > 1 && fault_should_fail(FAULT_SHORT, __func__))
        size /= 2;
    return UNLESS_REFUSED(SYS_pwrite64, fd, data, size, offset);
}
ALSO_NAMED(pwrite, pwrite64);

int fsync(int fd)
{
    return UNLESS_REFUSED(SYS_fsync, fd);
}

int fdatasync(int fd)
{
    return UNLESS_REFUSED(SYS_fdatasync, fd);
}

int syncfs(int fd)
{
    return UNLESS_REFUSED(SYS_syncfs, fd);
}

int sync_file_range(int fd, off_t offset, off_t length, unsigned flags)
{
    return UNLESS_REFUSED(SYS_sync_file_range, fd, offset, length, flags);
}

int ftruncate(int fd, off_t size)
{
    return UNLESS_REFUSED(SYS_ftruncate, fd, size);
}
ALSO_NAMED(ftruncate, ftruncate64);

int fallocate(int fd, int mode, off_t offset, off_t length)
{
    return UNLESS_REFUSED(SYS_fallocate, fd, mode, offset, length);
}

int fchmod(int fd, mode_t mode)
{
    return UNLESS_REFUSED(SYS_fchmod, fd, mode);
}

int fchown(int fd, uid_t owner, gid_t group)
{
    return UNLESS_REFUSED(SYS_fchown, fd, owner, group);
}

int mkdirat(int folder, const char *name, mode_t mode)
{
    return UNLESS_REFUSED(SYS_mkdirat, folder, name, mode);
}

int mkdir(const char *name, mode_t mode)
{
    return mkdirat(AT_FDCWD, name, mode);
}

int unlinkat(int folder, const char *name, int flags)
{
    return UNLESS_REFUSED(SYS_unlinkat, folder, name, flags);
}

int unlink(const char *name)
{
    return unlinkat(AT_FDCWD, name, 0);
}

int linkat(int old_folder, const char *old, int new_folder, const char *new, int flags)
{
    return UNLESS_REFUSED(SYS_linkat, old_folder, old, new_folder, new, flags);
}

int renameat2(int old_folder, const char *old, int new_folder, const char *new, unsigned flags)
{
    return UNLESS_REFUSED(SYS_renameat2, old_folder, old, new_folder, new, flags);
}

int renameat(int old_folder, const char *old, int new_folder, const char *new)
{
    return renameat2(old_folder, old, new_folder, new, 0);
}

static int open_with(int folder, const char *name, int flags, va_list rest)
{
    const bool creates = flags & O_CREAT || (flags & O_TMPFILE) == O_TMPFILE;
    if (creates && is_refused("open"))
        return -1;
    return (int)syscall(SYS_openat, folder, name, flags, creates ? va_arg(rest, mode_t) : 0);
}

int openat(int folder, const char *name, int flags, ...)
{
    va_list rest;
    va_start(rest, flags);
    const int fd = open_with(folder, name, flags, rest);
    va_end(rest);
    return fd;
}

int open(const char *name, int flags, ...)
{
    va_list rest;
    va_start(rest, flags);
    const int fd = open_with(AT_FDCWD, name, flags, rest);
    va_end(rest);
    return fd;
}
ALSO_NAMED(open, open64);

static const char *writing_ioctl_name(unsigned long request)
{
    switch (request) {
    case FIDEDUPERANGE:
        return "dedupe";
    case FICLONERANGE:
        return "clone";
    case BTRFS_IOC_START_SYNC:
        return "commit";
    case FS_IOC_SETFLAGS:
        return "chattr";
    case BTRFS_IOC_SUBVOL_CREATE:
    case BTRFS_IOC_SUBVOL_CREATE_V2:
        return "subvolume";
    default:
        return NULL;
    }
}

int ioctl(int fd, unsigned long request, ...)
{
    va_list rest;
    va_start(rest, request);
    void *argument = va_arg(rest, void *);
    va_end(rest);
    if (writing_ioctl_name(request) && is_refused(writing_ioctl_name(request)))
        return -1;
    return (int)syscall(SYS_ioctl, fd, request, argument);
}

/* NOLINTEND(readability-inconsistent-declaration-parameter-name) */
