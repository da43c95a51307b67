#include "lib/fs/tree.h"

#include "lib/base/io.h"
#include "lib/base/priority.h"

#include <fcntl.h>
#include <linux/openat2.h>
#include <stdatomic.h>
#include <stdio.h>
#include <string.h>
#include <sys/syscall.h>
#include <sys/xattr.h>

#ifndef OPENAT2_REGULAR
#define OPENAT2_REGULAR (UINT64_C(1) << 32)
#endif

int tree_stat(int dir, const char *name, struct statx *info)
{
    const int flags = AT_SYMLINK_NOFOLLOW | AT_NO_AUTOMOUNT | AT_EMPTY_PATH;
    return checked(statx(dir, name, flags, STATX_BASIC_STATS | STATX_BTIME | STATX_MNT_ID, info));
}

/* Where a system call filter forbids openat2, the same rules are applied name by name. */
static int open_stepwise(int dir, const char *path, int flags)
{
    AUTO_CLOSE int held = -1;
    struct statx start;
    TRY(tree_stat(dir, "", &start));
    for (;;) {
        char name[NAME_MAX + 1];
        const size_t length = strcspn(path, "/");
        const bool last = path[length] == '\0';
        if (length > NAME_MAX)
            return -ENAMETOOLONG;
        *(char *)mempcpy(name, path, length) = '\0';
        if (strcmp(name, "..") == 0)
            return -EXDEV;
        AUTO_CLOSE int fd =
            checked(openat(held < 0 ? dir : held, name,
                           (last ? flags : O_PATH | O_DIRECTORY) | O_NOFOLLOW | O_CLOEXEC));
        struct statx info;
        TRY(fd);
        TRY(tree_stat(fd, "", &info));
        if (info.stx_mnt_id != start.stx_mnt_id)
            return -EXDEV;
        if (last)
            return take_fd(&fd);
        close_fd(&held);
        held = take_fd(&fd);
        path += length + 1;
    }
}

static int call_openat2(int dir, const char *path, uint64_t flags)
{
    const struct open_how how = {
        .flags = flags | O_CLOEXEC | O_NOFOLLOW,
        .resolve = RESOLVE_BENEATH | RESOLVE_NO_SYMLINKS | RESOLVE_NO_XDEV,
    };
    return checked(syscall(SYS_openat2, dir, path, &how, sizeof(how)));
}

static int open_confined(int dir, const char *path, int flags)
{
    const int fd = call_openat2(dir, path, (unsigned)flags);
    return fd == -ENOSYS || fd == -EPERM ? open_stepwise(dir, path, flags) : fd;
}

static int open_beneath(int dir, const char *path, int flags)
{
    PRIORITY_BOOST(BOOST_CPU_AND_IO); /* a lookup that is not cached locks the directory */
    AUTO_CLOSE int held = -1;
    while (strnlen(path, PATH_MAX) == PATH_MAX) {
        char part[PATH_MAX];
        const char *slash = memrchr(path, '/', PATH_MAX);
        if (!slash)
            return -ENAMETOOLONG;
        *(char *)mempcpy(part, path, (size_t)(slash - path)) = '\0';
        TRY(dir = open_confined(dir, part, O_PATH | O_DIRECTORY));
        close_fd(&held);
        held = dir;
        path = slash + 1;
    }
    return open_confined(dir, path, flags);
}

int tree_open_directory(int dir, const char *path)
{
    path = *path ? path : ".";
    const int fd = open_beneath(dir, path, O_RDONLY | O_DIRECTORY | O_NOATIME);
    return fd == -EPERM ? open_beneath(dir, path, O_RDONLY | O_DIRECTORY) : fd;
}

/* O_PATH opens nothing, so a device that has taken the file's name is not touched. */
static int open_through_proc(int dir, const char *name, struct statx *info)
{
    AUTO_CLOSE int handle = open_beneath(dir, name, O_PATH);
    TRY(handle);
    TRY(tree_stat(handle, "", info));
    if (!S_ISREG(info->stx_mode))
        return -ENOENT;
    const struct fd_path link = io_fd_path(handle);
    const int flags = O_RDONLY | O_NONBLOCK | O_CLOEXEC;
    const int fd = checked(open(link.text, flags | O_NOATIME));
    return fd == -EPERM ? checked(open(link.text, flags)) : fd;
}

/* With OPENAT2_REGULAR the kernel makes that check, in half the time. A kernel without the flag
 * gives EINVAL. Every failure is left to the other way, which finds its cause. */
int tree_open_file(int dir, const char *name, struct statx *info)
{
    static atomic_bool lacks_flag;
    PRIORITY_BOOST(BOOST_CPU_AND_IO);
    AUTO_CLOSE int fd =
        lacks_flag ? -EINVAL
                   : call_openat2(dir, name, OPENAT2_REGULAR | O_RDONLY | O_NONBLOCK | O_NOATIME);
    if (fd == -EINVAL || fd == -ENOSYS)
        lacks_flag = true;
    if (fd < 0)
        return open_through_proc(dir, name, info);
    TRY(tree_stat(fd, "", info));
    return S_ISREG(info->stx_mode) ? take_fd(&fd) : -ENOENT;
}

int tree_make_blocking(int fd)
{
    const int result = checked(fcntl(fd, F_SETFL, O_NOATIME));
    return result == -EPERM ? checked(fcntl(fd, F_SETFL, 0)) : result;
}

bool tree_value_opts_out(const char *value, size_t size)
{
    return strnlen(value, size) == strlen("off") && strncasecmp(value, "off", strlen("off")) == 0;
}

bool tree_is_opted_out(int fd)
{
    char value[8];
    const ssize_t size = fgetxattr(fd, OPT_OUT_NAME, value, sizeof(value));
    return size > 0 && tree_value_opts_out(value, (size_t)size);
}

bool tree_is_gone(int error)
{
    return error == -ENOENT || error == -ENOTDIR || error == -ELOOP || error == -EXDEV ||
           error == -ESTALE;
}

char *path_join(const char *dir, const char *name)
{
    char *path = NULL;
    const bool slash = *dir && *name && dir[strlen(dir) - 1] != '/';
    return asprintf(&path, "%s%s%s", dir, slash ? "/" : "", name) < 0 ? NULL : path;
}

char *path_absolute(const char *path)
{
    AUTO_FREE char *here = *path == '/' ? NULL : getcwd(NULL, 0);
    return path_join(here ? here : "", here && strcmp(path, ".") == 0 ? "" : path);
}

const char *path_below(const char *prefix, const char *path)
{
    const size_t length = strlen(prefix);
    if (strncmp(prefix, path, length) != 0)
        return NULL;
    if (length == 0 || path[length] == '\0' || prefix[length - 1] == '/')
        return path + length;
    return path[length] == '/' ? path + length + 1 : NULL;
}
