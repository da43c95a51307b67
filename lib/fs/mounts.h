/* The kernel's mount table and /etc/fstab, read and watched through libmount. */
#pragma once

#include "lib/base/util.h"

#include <sys/types.h>

/* A line of the mount table. The strings are valid while it is visited. */
struct mount_entry {
    uint64_t id;
    dev_t device;        /* of the superblock */
    const char *root;    /* from the top of the filesystem; "" if all of it is mounted */
    const char *path;    /* the mount point */
    const char *source;  /* may be NULL, like `options` */
    const char *options; /* of the superblock */
    bool is_idmapped, is_read_only;
};

typedef int (*mount_visitor)(const struct mount_entry *entry, void *context);

/* Visits the mounts until a result is not 0, and returns that. Gives -ENOENT if the table cannot be
 * read. */
int mounts_each(mount_visitor visit, void *context);

/* Opens the root of a mount. Gives -ENOENT if another mount covers it. */
int mounts_open(const struct mount_entry *entry);

/* For messages: an absolute path that leads to `path` from the top of a filesystem. If no mount
 * holds it, "SOURCE[/path]", as in findmnt(8). The caller frees it. NULL without memory. */
char *mounts_name(dev_t device, const char *path);

/* A *place* names a file in the same way through every mount of its filesystem: by the device of
 * the superblock and the path from the top. Places compare as paths do. */
struct place {
    const char *real_path; /* absolute and without links, or NULL */
    uint64_t mount_id;
    char *name; /* the caller frees it */
};

/* The name of the place of a filesystem's top. The caller frees it. NULL without memory. */
char *mounts_place_of_top(dev_t device);

/* Names each place that has a `real_path`, with one reading of the mount table. If that lacks the
 * mount, as it does for the root of a chroot, the name is the real path. */
int mounts_find_places(struct place *places, size_t count);

/* Whether the mount that holds `fd` maps user IDs. */
bool mounts_is_idmapped(int fd);

/* Whether the superblock of the mount that holds `fd` has an option: 1 or 0. Gives -ENOENT if the
 * mount table cannot be read or lacks that mount, as it does for the root of a chroot. */
int mounts_has_option(int fd, const char *option);

/* Whether both are on one filesystem, by whatever mounts and subvolumes. True if in doubt. */
bool mounts_share_filesystem(int first, int second);

/* Whether something is mounted at `path`. Triggers no automount. */
bool mounts_is_mounted(const char *path);

/* Whether /etc/fstab lists a mount at or above `path` that is not mounted now. */
bool mounts_is_pending(const char *path);

struct libmnt_monitor;

/* Watches the mount table. All zero is closed. */
struct mount_monitor {
    struct libmnt_monitor *monitor;
    int fd; /* poll(2) reports POLLIN on it after a change; the monitor owns it */
};

/* The monitor needs mount_monitor_close() even after a failure. */
int mount_monitor_open(struct mount_monitor *monitor);

/* Consumes the changes so far, so that `fd` is no longer readable. Never blocks. */
void mount_monitor_drain(const struct mount_monitor *monitor);

void mount_monitor_close(struct mount_monitor *monitor);
