#include "lib/fs/named.h"

#include "lib/base/io.h"

#include <fcntl.h>
#include <linux/magic.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/vfs.h>

#define LINKS_MAX 40 /* as in the kernel */

/* What is left of a path, and the place from which it goes on. */
struct way {
    int at;
    char rest[PATH_MAX];
    int links;
};

static void way_close(struct way *way)
{
    close_fd(&way->at);
}

static int move_to(struct way *way, int fd)
{
    TRY(fd);
    close_fd(&way->at);
    way->at = fd;
    return 0;
}

static int prepend(struct way *way, const char *path, size_t length)
{
    const size_t size = strlen(way->rest) + 1;
    if (length == 0 || length + size > sizeof(way->rest))
        return length == 0 ? -ENOENT : -ENAMETOOLONG;
    memmove(way->rest + length, way->rest, size);
    memcpy(way->rest, path, length);
    return *path == '/' ? move_to(way, checked(open("/", O_PATH | O_CLOEXEC))) : 0;
}

static int follow(struct way *way, int link, const char *name)
{
    struct statfs filesystem;
    char target[PATH_MAX];
    if (++way->links > LINKS_MAX)
        return -ELOOP;
    TRY(checked(fstatfs(link, &filesystem)));
    /* The text of a link such as /proc/self/fd/0 need not be a path. */
    if (filesystem.f_type == PROC_SUPER_MAGIC)
        return move_to(way, checked(openat(way->at, name, O_PATH | O_CLOEXEC)));
    const int length = checked(readlinkat(link, "", target, sizeof(target)));
    return length < 0 ? length : prepend(way, target, (size_t)length);
}

/* Only with O_DIRECTORY does O_PATH set off an automount. */
static int open_entry(int dir, const char *name)
{
    const int flags = O_PATH | O_NOFOLLOW | O_CLOEXEC;
    const int fd = checked(openat(dir, name, flags | O_DIRECTORY));
    return fd == -ENOTDIR ? checked(openat(dir, name, flags)) : fd;
}

static int step(struct way *way)
{
    char name[NAME_MAX + 1] = ".";
    const char *start = way->rest + strspn(way->rest, "/");
    const size_t length = strcspn(start, "/");
    if (length > NAME_MAX)
        return -ENAMETOOLONG;
    if (length > 0)
        *(char *)mempcpy(name, start, length) = '\0';
    memmove(way->rest, start + length, strlen(start + length) + 1);

    struct stat info;
    AUTO_CLOSE int entry = open_entry(way->at, name);
    TRY(entry);
    TRY(checked(fstat(entry, &info)));
    if (!S_ISLNK(info.st_mode))
        return move_to(way, take_fd(&entry));
    return info.st_uid == 0 ? follow(way, entry, name) : ERROR_UNTRUSTED_LINK;
}

static int find(const char *path)
{
    CLEANUP(way_close) struct way way = {.at = AT_FDCWD};
    TRY(prepend(&way, path, strlen(path)));
    while (*way.rest)
        TRY(step(&way));
    return take_fd(&way.at);
}

int named_open(const char *path, int flags)
{
    if (geteuid() != 0)
        return checked(open(path, flags | O_CLOEXEC));
    AUTO_CLOSE int found = find(path);
    TRY(found);
    const struct fd_path link = io_fd_path(found);
    return checked(open(link.text, flags | O_CLOEXEC));
}

char *named_resolve(const char *path)
{
    if (geteuid() != 0)
        return realpath(path, NULL);
    char real[PATH_MAX];
    int found = find(path);
    const struct fd_path link = io_fd_path(found);
    int length = found < 0 ? found : checked(readlink(link.text, real, sizeof(real)));
    close_fd(&found);
    if (length > 0 && *real != '/') /* as for a pipe */
        length = -ENOENT;
    if (length >= 0)
        return strndup(real, (size_t)length);
    errno = -length;
    return NULL;
}
