/* Shows a file through FUSE at the speed of a hard disk. A loop device on it holds back every
 * reader and writer, also the filesystem's own threads, which a cgroup's limit would miss.
 *
 * usage: slow_disk FILE MOUNT_POINT MIB_PER_SECOND OPERATIONS_PER_SECOND
 *
 * The mount point is a regular file. Requests are served one at a time. Each takes the time of its
 * bytes. One that does not continue the last, or a flush, takes at least that of an operation. */
#define FUSE_USE_VERSION 31

#include <errno.h>
#include <fcntl.h>
#include <fuse3/fuse.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

/* So much of the time between two requests is ours and not the disk's. */
#define OVERHEAD_SECONDS 0.002

struct disk {
    int fd;
    double bytes_per_second, operations_per_second;
    double busy_until;
    off_t position;
};

static struct disk *the_disk(void)
{
    return fuse_get_context()->private_data;
}

static void charge(off_t offset, size_t size)
{
    struct disk *disk = the_disk();
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    const double now = (double)time.tv_sec + (double)time.tv_nsec / 1e9;
    const double transfer = (double)size / disk->bytes_per_second;
    const double least = offset == disk->position ? 0 : 1 / disk->operations_per_second;
    if (disk->busy_until < now - OVERHEAD_SECONDS)
        disk->busy_until = now;
    disk->busy_until += transfer > least ? transfer : least;
    disk->position = offset + (off_t)size;
    time.tv_sec = (time_t)disk->busy_until;
    time.tv_nsec = (long)((disk->busy_until - (double)time.tv_sec) * 1e9);
    clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &time, NULL);
}

static int disk_getattr(const char *path, struct stat *info, struct fuse_file_info *file)
{
    (void)path, (void)file;
    return fstat(the_disk()->fd, info) < 0 ? -errno : 0;
}

static int disk_open(const char *path, struct fuse_file_info *file)
{
    (void)path;
    file->direct_io = 1;
    return 0;
}

static int disk_read(const char *path, char *data, size_t size, off_t offset,
                     struct fuse_file_info *file)
{
    (void)path, (void)file;
    const ssize_t done = pread(the_disk()->fd, data, size, offset);
    const int result = done < 0 ? -errno : (int)done;
    charge(offset, size);
    return result;
}

static int disk_write(const char *path, const char *data, size_t size, off_t offset,
                      struct fuse_file_info *file)
{
    (void)path, (void)file;
    const ssize_t done = pwrite(the_disk()->fd, data, size, offset);
    const int result = done < 0 ? -errno : (int)done;
    charge(offset, size);
    return result;
}

static int disk_fsync(const char *path, int data_only, struct fuse_file_info *file)
{
    (void)path, (void)data_only, (void)file;
    charge(-2, 0);
    return 0;
}

int main(int argc, char **argv)
{
    static const struct fuse_operations operations = {.getattr = disk_getattr,
                                                      .open = disk_open,
                                                      .read = disk_read,
                                                      .write = disk_write,
                                                      .fsync = disk_fsync};
    if (argc != 5) {
        (void)fputs("usage: slow_disk FILE MOUNT_POINT MIB_PER_SECOND OPERATIONS_PER_SECOND\n",
                    stderr);
        return 2;
    }
    struct disk disk = {.fd = open(argv[1], O_RDWR | O_CLOEXEC),
                        .bytes_per_second = strtod(argv[3], NULL) * (1 << 20),
                        .operations_per_second = strtod(argv[4], NULL)};
    if (disk.fd < 0) {
        perror(argv[1]);
        return 1;
    }
    char *arguments[] = {argv[0], "-f", "-s", argv[2], NULL};
    return fuse_main(4, arguments, &operations, &disk);
}
