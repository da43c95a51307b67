#include "lib/fs/staging.h"

#include "lib/base/io.h"
#include "lib/fs/tree.h"

#include <linux/fs.h>
#include <sys/ioctl.h>

#define COMPRESSION_FLAGS (FS_COMPR_FL | FS_NOCOMP_FL)

/* A new file inherits these from its directory. The kernel refuses compression beside NOCOW, also
 * in a call that would clear the one and set the other. */
static int copy_compression(int from, int to)
{
    int wanted = 0;
    int flags = 0;
    TRY(checked(ioctl(from, FS_IOC_GETFLAGS, &wanted)));
    TRY(checked(ioctl(to, FS_IOC_GETFLAGS, &flags)));
    if (!((wanted ^ flags) & COMPRESSION_FLAGS))
        return 0;
    flags &= ~(COMPRESSION_FLAGS | FS_NOCOW_FL);
    TRY(checked(ioctl(to, FS_IOC_SETFLAGS, &flags)));
    flags |= wanted & COMPRESSION_FLAGS;
    return checked(ioctl(to, FS_IOC_SETFLAGS, &flags));
}

/* Gives -EXDEV if the directory is in another subvolume. */
static int open_in(int dir, const struct fs *fs, uint64_t subvolume)
{
    uint64_t found = 0;
    TRY(dir);
    TRY(fs_subvolume(fs, dir, &found));
    return found == subvolume ? io_open(dir, ".", O_RDWR | O_TMPFILE | O_EXCL) : -EXDEV;
}

int staging_open(const struct mount_map *mounts, int top, const char *path,
                 const struct fs_file *file)
{
    AUTO_FREE char *directory = strdup(path);
    AUTO_CLOSE int fd = -EACCES;
    uint64_t subvolume = 0;
    if (!directory)
        return -ENOMEM;
    TRY(fs_subvolume(file->fs, file->fd, &subvolume));
    while (*directory && (fd == -EACCES || fd == -EPERM)) {
        char *slash = strrchr(directory, '/');
        *(slash ? slash : directory) = '\0';
        AUTO_CLOSE int dir = mount_map_open(mounts, top, directory);
        fd = open_in(dir, file->fs, subvolume);
    }
    TRY(fd == -EXDEV ? -EACCES : fd);
    TRY(copy_compression(file->fd, fd));
    return take_fd(&fd);
}
