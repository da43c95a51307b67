#include "lib/fs/mounts.h"

#include "lib/fs/tree.h"

#include <fcntl.h>
#include <libmount.h>
#include <paths.h>
#include <stdio.h>

#define MOUNTINFO "/proc/self/mountinfo"

/* libmount keeps all that it parses, and a container host has many thousands of mounts. Parsing
 * about this many bytes at a time bounds the memory. */
#define BATCH_SIZE ((size_t)(32 * KIB))

DEFINE_CLEANUP(FILE *, fclose)
DEFINE_CLEANUP(struct libmnt_table *, mnt_unref_table)
DEFINE_CLEANUP(struct libmnt_iter *, mnt_free_iter)
DEFINE_CLEANUP(struct libmnt_fs *, mnt_unref_fs)

/* Adds the next lines of `mountinfo` to `table`. Returns 1, or 0 at the end. */
static int parse_batch(FILE *mountinfo, struct libmnt_table *table)
{
    AUTO_FREE char *text = NULL;
    size_t size = 0, capacity = 0;
    for (int byte; (byte = getc_unlocked(mountinfo)) != EOF;) {
        TRY(array_reserve(&text, &capacity, size + 1, 1));
        text[size++] = (char)byte;
        if (byte == '\n' && size >= BATCH_SIZE)
            break;
    }
    if (size == 0)
        return 0;
    CLEANUP(fclose_p) FILE *batch = fmemopen(text, size, "r");
    TRY(batch ? mnt_table_parse_stream(table, batch, MOUNTINFO) : -ENOMEM);
    return 1;
}

static int has_id(struct libmnt_fs *mount, void *id)
{
    return (uint64_t)mnt_fs_get_id(mount) == *(const uint64_t *)id;
}

/* Gives a reference to the entry of the mount that holds `fd`. */
static int find_mount(int fd, struct libmnt_fs **mount)
{
    struct statx info;
    CLEANUP(fclose_p) FILE *mountinfo = fopen(MOUNTINFO, "re");
    if (!mountinfo || statx(fd, "", AT_EMPTY_PATH, STATX_MNT_ID, &info) < 0)
        return errno == ENOMEM ? -ENOMEM : -ENOENT;
    uint64_t id = info.stx_mnt_id;
    for (;;) {
        CLEANUP(mnt_unref_table_p) struct libmnt_table *table = mnt_new_table();
        CLEANUP(mnt_free_iter_p) struct libmnt_iter *iterator = mnt_new_iter(MNT_ITER_FORWARD);
        const int more = table && iterator ? parse_batch(mountinfo, table) : -ENOMEM;
        if (more <= 0)
            return more == -ENOMEM ? more : -ENOENT;
        if (mnt_table_find_next_fs(table, iterator, has_id, &id, mount) == 0) {
            mnt_ref_fs(*mount);
            return 0;
        }
    }
}

int mounts_has_option(int fd, const char *option)
{
    CLEANUP(mnt_unref_fs_p) struct libmnt_fs *mount = NULL;
    TRY(find_mount(fd, &mount));
    const char *options = mnt_fs_get_fs_options(mount);
    return options && mnt_optstr_get_option(options, option, NULL, NULL) == 0;
}

/* On btrfs each subvolume has its own st_dev. The mount table has the device of the superblock. */
bool mounts_share_filesystem(int first, int second)
{
    CLEANUP(mnt_unref_fs_p) struct libmnt_fs *first_mount = NULL;
    CLEANUP(mnt_unref_fs_p) struct libmnt_fs *second_mount = NULL;
    if (find_mount(first, &first_mount) == 0 && find_mount(second, &second_mount) == 0)
        return mnt_fs_get_devno(first_mount) == mnt_fs_get_devno(second_mount);
    struct stat one, other;
    return fstat(first, &one) < 0 || fstat(second, &other) < 0 || one.st_dev == other.st_dev;
}

bool mounts_is_mounted(const char *path)
{
    struct statx info;
    return tree_stat(AT_FDCWD, path, &info) == 0 && is_mount_root(&info);
}

static int is_pending_for(struct libmnt_fs *entry, void *path)
{
    const char *target = mnt_fs_get_target(entry);
    AUTO_FREE char *real =
        target && *target == '/' && path_below(target, path) ? realpath(target, NULL) : NULL;
    return real && strcmp(real, "/") != 0 && !mounts_is_mounted(real);
}

bool mounts_is_pending(const char *path)
{
    CLEANUP(mnt_unref_table_p) struct libmnt_table *fstab = mnt_new_table();
    CLEANUP(mnt_free_iter_p) struct libmnt_iter *iterator = mnt_new_iter(MNT_ITER_FORWARD);
    struct libmnt_fs *entry = NULL;
    return fstab && iterator && mnt_table_parse_fstab(fstab, _PATH_MNTTAB) == 0 &&
           mnt_table_find_next_fs(fstab, iterator, is_pending_for, (void *)path, &entry) == 0;
}

/* Only the kernel's table is watched. The monitor for utab would take an inotify instance. */
int mount_monitor_open(struct mount_monitor *monitor)
{
    monitor->monitor = mnt_new_monitor();
    TRY(monitor->monitor ? mnt_monitor_enable_kernel(monitor->monitor, 1) : -ENOMEM);
    monitor->fd = mnt_monitor_get_fd(monitor->monitor);
    return MIN(monitor->fd, 0);
}

void mount_monitor_drain(const struct mount_monitor *monitor)
{
    mnt_monitor_event_cleanup(monitor->monitor);
}

void mount_monitor_close(struct mount_monitor *monitor)
{
    mnt_unref_monitor(TAKE(monitor->monitor));
}
