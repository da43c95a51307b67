#include "lib/state/vfs.h"

#include <errno.h>
#include <fcntl.h>
#include <sqlite3.h>
#include <stdbool.h>
#include <stdio.h>
#include <unistd.h>

static _Thread_local int read_error;

static int keep_path(sqlite3_vfs *vfs, const char *path, int size, char *full)
{
    (void)vfs;
    return snprintf(full, (size_t)size, "%s", path) < size ? SQLITE_OK : SQLITE_CANTOPEN;
}

/* When SQLite cannot open a file for writing, it tries again read-only, and the error that comes
 * later hides the cause. That is of use only where we may not write. And reading must not write an
 * access time. */
static int open_file(const char *path, int flags, int mode)
{
    static _Thread_local int cause;
    const bool writes = (flags & O_ACCMODE) != O_RDONLY;
    if (cause && !writes) {
        errno = cause;
        cause = 0;
        return -1;
    }
    int fd = open(path, flags | O_NOATIME, mode);
    if (fd < 0 && errno == EPERM)
        fd = open(path, flags, mode);
    const bool hides_cause =
        fd < 0 && writes && errno != EROFS && errno != EACCES && errno != EISDIR;
    cause = hides_cause ? errno : 0;
    return fd;
}

static ssize_t note_read(ssize_t count)
{
    if (count < 0 && errno != EINTR)
        read_error = -errno;
    return count;
}

static ssize_t noting_read(int fd, void *data, size_t size)
{
    return note_read(read(fd, data, size));
}

static ssize_t noting_pread(int fd, void *data, size_t size, off64_t offset)
{
    return note_read(pread64(fd, data, size, offset));
}

int vfs_take_read_error(void)
{
    const int error = read_error;
    read_error = 0;
    return error;
}

const char *vfs_register(void)
{
    static sqlite3_vfs vfs;
    const sqlite3_vfs *base = sqlite3_vfs_find("unix-none");
    if (!vfs.zName && base) {
        vfs = *base;
        vfs.zName = "dedupd";
        vfs.xFullPathname = keep_path;
        vfs.xSetSystemCall(&vfs, "open", (sqlite3_syscall_ptr)open_file);
        /* Which of these SQLite calls depends on its build. Its off_t always has 64 bits. */
        vfs.xSetSystemCall(&vfs, "read", (sqlite3_syscall_ptr)noting_read);
        vfs.xSetSystemCall(&vfs, "pread", (sqlite3_syscall_ptr)noting_pread);
        vfs.xSetSystemCall(&vfs, "pread64", (sqlite3_syscall_ptr)noting_pread);
        sqlite3_vfs_register(&vfs, 0);
    }
    return vfs.zName;
}
