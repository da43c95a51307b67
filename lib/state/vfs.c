#include "lib/state/vfs.h"

#include "lib/base/io.h"

#include <inttypes.h>
#include <sqlite3.h>
#include <stdio.h>

static _Thread_local int read_error;
static _Thread_local int temp_directory = -1;
static sqlite3_vfs *base;

static int keep_path(sqlite3_vfs *vfs, const char *path, int size, char *full)
{
    (void)vfs;
    return snprintf(full, (size_t)size, "%s", path) < size ? SQLITE_OK : SQLITE_CANTOPEN;
}

/* SQLite passes no name for a temporary file. The base VFS would put that in TMPDIR, which may be a
 * tmpfs and so count as memory. It unlinks the file right after open(2), and keeps the pointer. */
static int open_named(sqlite3_vfs *vfs, const char *name, sqlite3_file *file, int flags, int *used)
{
    static _Thread_local char path[sizeof(struct fd_path) + sizeof("/" IO_SCRATCH_SUFFIX) + 16];
    if (!name && temp_directory >= 0) {
        uint64_t unique;
        sqlite3_randomness(sizeof(unique), &unique);
        (void)snprintf(path, sizeof(path), "%s/%016" PRIx64 IO_SCRATCH_SUFFIX,
                       io_fd_path(temp_directory).text, unique);
        name = path;
    }
    return base->xOpen(vfs, name, file, flags, used);
}

void vfs_set_temp_directory(int directory)
{
    temp_directory = directory;
}

/* When open(2) with O_RDWR fails, SQLite retries with O_RDONLY, and a later SQLITE_READONLY hides
 * the cause. So the retry fails too, unless we merely may not write. O_NOATIME keeps a read from
 * dirtying the inode. */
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
    if (!vfs.zName && (base = sqlite3_vfs_find("unix-none"))) {
        vfs = *base;
        vfs.zName = "dedupd";
        vfs.xFullPathname = keep_path;
        vfs.xOpen = open_named;
        vfs.xSetSystemCall(&vfs, "open", (sqlite3_syscall_ptr)open_file);
        /* Which of these SQLite calls depends on its build. Its off_t always has 64 bits. */
        vfs.xSetSystemCall(&vfs, "read", (sqlite3_syscall_ptr)noting_read);
        vfs.xSetSystemCall(&vfs, "pread", (sqlite3_syscall_ptr)noting_pread);
        vfs.xSetSystemCall(&vfs, "pread64", (sqlite3_syscall_ptr)noting_pread);
        sqlite3_vfs_register(&vfs, 0);
    }
    return vfs.zName;
}
