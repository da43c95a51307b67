#include "lib/fs/named.h"

#include "lib/base/io.h"

#include <fcntl.h>
#include <linux/magic.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/vfs.h>

#define LINKS_MAX 40 /* as in the kernel */

/* A path lookup in progress: the directory that it has reached, and the rest of the path. */
struct lookup {
    int at;
    char rest[PATH_MAX];
    int links;
};

static void lookup_close(struct lookup *lookup)
{
    close_fd(&lookup->at);
}

static int move_to(struct lookup *lookup, int fd)
{
    TRY(fd);
    close_fd(&lookup->at);
    lookup->at = fd;
    return 0;
}

static int prepend(struct lookup *lookup, const char *path, size_t length)
{
    const size_t size = strlen(lookup->rest) + 1;
    if (length == 0 || length + size > sizeof(lookup->rest))
        return length == 0 ? -ENOENT : -ENAMETOOLONG;
    memmove(lookup->rest + length, lookup->rest, size);
    memcpy(lookup->rest, path, length);
    return *path == '/' ? move_to(lookup, checked(open("/", O_PATH | O_CLOEXEC))) : 0;
}

static int follow(struct lookup *lookup, int link, const char *name)
{
    struct statfs filesystem;
    char target[PATH_MAX];
    if (++lookup->links > LINKS_MAX)
        return -ELOOP;
    TRY(checked(fstatfs(link, &filesystem)));
    /* The text of a link such as /proc/self/fd/0 need not be a path. */
    if (filesystem.f_type == PROC_SUPER_MAGIC)
        return move_to(lookup, checked(openat(lookup->at, name, O_PATH | O_CLOEXEC)));
    const int length = checked(readlinkat(link, "", target, sizeof(target)));
    return length < 0 ? length : prepend(lookup, target, (size_t)length);
}

/* Only with O_DIRECTORY does O_PATH trigger an automount. */
static int open_entry(int dir, const char *name)
{
    const int flags = O_PATH | O_NOFOLLOW | O_CLOEXEC;
    const int fd = checked(openat(dir, name, flags | O_DIRECTORY));
    return fd == -ENOTDIR ? checked(openat(dir, name, flags)) : fd;
}

static int step(struct lookup *lookup)
{
    char name[NAME_MAX + 1] = ".";
    const char *start = lookup->rest + strspn(lookup->rest, "/");
    const size_t length = strcspn(start, "/");
    if (length > NAME_MAX)
        return -ENAMETOOLONG;
    if (length > 0)
        *(char *)mempcpy(name, start, length) = '\0';
    memmove(lookup->rest, start + length, strlen(start + length) + 1);

    struct stat info;
    AUTO_CLOSE int entry = open_entry(lookup->at, name);
    TRY(entry);
    TRY(checked(fstat(entry, &info)));
    if (!S_ISLNK(info.st_mode))
        return move_to(lookup, take_fd(&entry));
    return info.st_uid == 0 ? follow(lookup, entry, name) : ERROR_UNTRUSTED_LINK;
}

static int resolve_to_fd(const char *path)
{
    CLEANUP(lookup_close) struct lookup lookup = {.at = AT_FDCWD};
    TRY(prepend(&lookup, path, strlen(path)));
    while (*lookup.rest)
        TRY(step(&lookup));
    return take_fd(&lookup.at);
}

int named_open(const char *path, int flags)
{
    if (geteuid() != 0)
        return checked(open(path, flags | O_CLOEXEC));
    AUTO_CLOSE int found = resolve_to_fd(path);
    TRY(found);
    const struct fd_path link = io_fd_path(found);
    return checked(open(link.text, flags | O_CLOEXEC));
}

char *named_resolve(const char *path)
{
    if (geteuid() != 0)
        return realpath(path, NULL);
    char real[PATH_MAX];
    int found = resolve_to_fd(path);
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
