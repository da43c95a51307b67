#include "lib/fs/openers.h"

#include "lib/base/io.h"

#include <libmount.h>
#include <limits.h>
#include <linux/loop.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <sys/sysmacros.h>

/* Ends an io_list() early, with a code that no call there returns. */
#define FOUND (-EALREADY)

struct opener_search {
    const struct statx *file;
    bool writers_only;
    struct label *name;
};

DEFINE_CLEANUP(FILE *, fclose)
DEFINE_CLEANUP(struct libmnt_table *, mnt_unref_table)
DEFINE_CLEANUP(struct libmnt_iter *, mnt_free_iter)

/* Returns 1 if the path leads to the file. AT_STATX_DONT_SYNC asks no file server, which might
 * never answer. One device can have several nodes. */
static int leads_to(int dir, const char *path, const struct statx *file)
{
    struct statx info;
    TRY(checked(
        statx(dir, path, AT_STATX_DONT_SYNC | AT_NO_AUTOMOUNT, STATX_TYPE | STATX_INO, &info)));
    if (S_ISBLK(file->stx_mode))
        return S_ISBLK(info.stx_mode) && info.stx_rdev_major == file->stx_rdev_major &&
               info.stx_rdev_minor == file->stx_rdev_minor;
    return info.stx_ino == file->stx_ino && info.stx_dev_major == file->stx_dev_major &&
           info.stx_dev_minor == file->stx_dev_minor;
}

static FILE *open_text(int dir, const char *path)
{
    AUTO_CLOSE int fd = openat(dir, path, O_RDONLY | O_CLOEXEC);
    FILE *stream = fd < 0 ? NULL : fdopen(fd, "r");
    if (stream)
        take_fd(&fd);
    return stream;
}

/* Reads a file of one line, and drops the newline. It stays empty after an error. */
static void read_line(int dir, const char *path, char *line, size_t size)
{
    AUTO_CLOSE int fd = openat(dir, path, O_RDONLY | O_CLOEXEC);
    const ssize_t count = fd < 0 ? 0 : read(fd, line, size);
    line[MAX(count, 1) - 1] = '\0';
}

static bool search_directory(int dir, const char *path, int (*visit)(int, const char *, void *),
                             struct opener_search *search)
{
    AUTO_CLOSE int fd = openat(dir, path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    return fd >= 0 && io_list(fd, visit, search) == FOUND;
}

static int is_swap_area(struct libmnt_fs *area, void *file)
{
    const char *path = mnt_fs_get_srcpath(area);
    return path && *path == '/' && leads_to(AT_FDCWD, path, file) > 0;
}

bool openers_has_swap(const struct statx *file)
{
    CLEANUP(mnt_unref_table_p) struct libmnt_table *swaps = mnt_new_table();
    CLEANUP(mnt_free_iter_p) struct libmnt_iter *iterator = mnt_new_iter(MNT_ITER_FORWARD);
    struct libmnt_fs *area = NULL;
    return swaps && iterator && mnt_table_parse_swaps(swaps, "/proc/swaps") == 0 &&
           mnt_table_find_next_fs(swaps, iterator, is_swap_area, (void *)file, &area) == 0;
}

/* For a backing file whose path is gone, or belongs to another mount namespace. */
static bool loop_status_names(const char *device, const struct statx *file)
{
    struct loop_info64 status = {0};
    AUTO_CLOSE int fd = open(device, O_RDONLY | O_CLOEXEC);
    return fd >= 0 && ioctl(fd, LOOP_GET_STATUS64, &status) == 0 &&
           status.lo_inode == file->stx_ino &&
           status.lo_device == makedev(file->stx_dev_major, file->stx_dev_minor);
}

static int visit_block_device(int dir, const char *name, void *context)
{
    struct opener_search *search = context;
    char backing[PATH_MAX];
    char read_only[2];
    AUTO_CLOSE int device = openat(dir, name, O_PATH | O_CLOEXEC);
    read_line(device, "loop/backing_file", backing, sizeof(backing));
    read_line(device, "ro", read_only, sizeof(read_only));
    if (!*backing || (search->writers_only && *read_only == '1'))
        return 0;
    (void)snprintf(search->name->text, sizeof(search->name->text), "/dev/%.32s", name);
    const int is_same = leads_to(AT_FDCWD, backing, search->file);
    return is_same > 0 || (is_same < 0 && loop_status_names(search->name->text, search->file))
               ? FOUND
               : 0;
}

bool openers_find_loop(const struct statx *file, bool writers_only, struct label *name)
{
    return search_directory(AT_FDCWD, "/sys/block", visit_block_device,
                            &(struct opener_search){file, writers_only, name});
}

/* The mode of a link in /proc/PID/fd is that in which the file was opened. */
static int visit_descriptor(int dir, const char *name, void *context)
{
    const struct opener_search *search = context;
    struct stat link;
    if (search->writers_only &&
        (fstatat(dir, name, &link, AT_SYMLINK_NOFOLLOW) < 0 || !(link.st_mode & S_IWUSR)))
        return 0;
    return leads_to(dir, name, search->file) > 0 ? FOUND : 0;
}

/* On btrfs the device in /proc/PID/maps is not that of stat(2), so the path decides. */
static bool has_mapping(int process, const struct opener_search *search)
{
    CLEANUP(fclose_p) FILE *maps = open_text(process, "maps");
    AUTO_FREE char *line = NULL;
    size_t capacity = 0;
    while (maps && getline(&line, &capacity, maps) > 0) {
        char access[5];
        char *path;
        int inode = 0;
        line[strcspn(line, "\n")] = '\0';
        if (sscanf(line, "%*s %4s %*s %*s %n", access, &inode) == 1 &&
            strtoull(line + inode, &path, 10) == search->file->stx_ino &&
            (!search->writers_only || (access[1] == 'w' && access[3] == 's')) &&
            leads_to(AT_FDCWD, path + strspn(path, " "), search->file) > 0)
            return true;
    }
    return false;
}

static int visit_process(int dir, const char *name, void *context)
{
    struct opener_search *search = context;
    const long id = strtol(name, NULL, 10);
    if (id <= 0 || id == getpid())
        return 0;
    AUTO_CLOSE int process = openat(dir, name, O_PATH | O_CLOEXEC);
    if (!search_directory(process, "fd", visit_descriptor, search) && !has_mapping(process, search))
        return 0;
    char command[17];
    read_line(process, "comm", command, sizeof(command));
    (void)snprintf(search->name->text, sizeof(search->name->text), "process %d (%s)", (int)id,
                   command);
    return FOUND;
}

bool openers_find_process(const struct statx *file, bool writers_only, struct label *name)
{
    return search_directory(AT_FDCWD, "/proc", visit_process,
                            &(struct opener_search){file, writers_only, name});
}
