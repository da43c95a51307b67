#include "lib/fs/mounts.h"

#include "lib/fs/tree.h"

#include <fcntl.h>
#include <inttypes.h>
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

static int visit_mount(struct libmnt_fs *mount, mount_visitor visit, void *context)
{
    const char *root = mnt_fs_get_root(mount);
    const char *options = mnt_fs_get_vfs_options(mount);
    if (!root || !options || !mnt_fs_get_target(mount))
        return 0;
    const struct mount_entry entry = {
        .id = (uint64_t)mnt_fs_get_id(mount),
        .device = mnt_fs_get_devno(mount),
        .root = root + (*root == '/'),
        .path = mnt_fs_get_target(mount),
        .source = mnt_fs_get_source(mount),
        .options = mnt_fs_get_fs_options(mount),
        .is_idmapped = mnt_optstr_get_option(options, "idmapped", NULL, NULL) == 0,
        .is_read_only = mnt_optstr_get_option(options, "ro", NULL, NULL) == 0,
    };
    return visit(&entry, context);
}

int mounts_each(mount_visitor visit, void *context)
{
    CLEANUP(fclose_p) FILE *mountinfo = fopen(MOUNTINFO, "re");
    if (!mountinfo)
        return errno == ENOMEM || errno == EMFILE || errno == ENFILE ? -errno : -ENOENT;
    for (;;) {
        CLEANUP(mnt_unref_table_p) struct libmnt_table *table = mnt_new_table();
        CLEANUP(mnt_free_iter_p) struct libmnt_iter *iterator = mnt_new_iter(MNT_ITER_FORWARD);
        const int more = table && iterator ? parse_batch(mountinfo, table) : -ENOMEM;
        if (more <= 0)
            return more == 0 || more == -ENOMEM ? more : -ENOENT;
        for (struct libmnt_fs *mount; mnt_table_next_fs(table, iterator, &mount) == 0;) {
            const int result = visit_mount(mount, visit, context);
            if (result != 0)
                return result;
        }
    }
}

static bool is_visible(const struct mount_entry *entry, int dir, const char *name)
{
    struct statx info;
    return tree_stat(dir, name, &info) == 0 && info.stx_mnt_id == entry->id && is_mount_root(&info);
}

int mounts_open(const struct mount_entry *entry)
{
    if (!is_visible(entry, AT_FDCWD, entry->path))
        return -ENOENT;
    AUTO_CLOSE int fd = checked(open(entry->path, O_RDONLY | O_DIRECTORY | O_CLOEXEC));
    return fd < 0 || is_visible(entry, fd, "") ? take_fd(&fd) : -ENOENT;
}

/* What is known of the mount with `id`. */
struct mount_facts {
    const char *option;
    uint64_t id;
    dev_t device;
    bool has_option, is_idmapped;
};

static int take_facts(const struct mount_entry *entry, void *context)
{
    struct mount_facts *facts = context;
    if (entry->id != facts->id)
        return 0;
    facts->device = entry->device;
    facts->is_idmapped = entry->is_idmapped;
    facts->has_option = facts->option && entry->options &&
                        mnt_optstr_get_option(entry->options, facts->option, NULL, NULL) == 0;
    return 1;
}

static int find_mount(int fd, struct mount_facts *facts)
{
    struct statx info;
    if (statx(fd, "", AT_EMPTY_PATH | AT_STATX_DONT_SYNC, STATX_MNT_ID, &info) < 0)
        return errno == ENOMEM ? -ENOMEM : -ENOENT;
    facts->id = info.stx_mnt_id;
    const int found = mounts_each(take_facts, facts);
    return found == 0 ? -ENOENT : MIN(found, 0);
}

int mounts_has_option(int fd, const char *option)
{
    struct mount_facts facts = {.option = option};
    TRY(find_mount(fd, &facts));
    return facts.has_option;
}

bool mounts_is_idmapped(int fd)
{
    struct mount_facts facts = {0};
    return find_mount(fd, &facts) == 0 && facts.is_idmapped;
}

/* On btrfs each subvolume has its own st_dev. The mount table has the device of the superblock. */
bool mounts_share_filesystem(int first, int second)
{
    struct mount_facts first_mount = {0}, second_mount = {0};
    if (find_mount(first, &first_mount) == 0 && find_mount(second, &second_mount) == 0)
        return first_mount.device == second_mount.device;
    struct stat one, other;
    return fstat(first, &one) < 0 || fstat(second, &other) < 0 || one.st_dev == other.st_dev;
}

struct naming {
    dev_t device;
    const char *path;
    char *name;
};

static int take_name(const struct mount_entry *entry, void *context)
{
    struct naming *naming = context;
    if (entry->device != naming->device)
        return 0;
    const char *below = path_below(entry->root, naming->path);
    if (below && is_visible(entry, AT_FDCWD, entry->path)) {
        free(naming->name);
        naming->name = path_join(entry->path, below);
        return 1;
    }
    if (!naming->name && entry->source &&
        asprintf(&naming->name, "%s[/%s]", entry->source, naming->path) < 0)
        naming->name = NULL;
    return 0;
}

char *mounts_name(dev_t device, const char *path)
{
    struct naming naming = {device, path, NULL};
    mounts_each(take_name, &naming);
    if (!naming.name && asprintf(&naming.name, "[/%s]", path) < 0)
        return NULL;
    return naming.name;
}

char *mounts_place_of_top(dev_t device)
{
    char *name = NULL;
    return asprintf(&name, "device:%" PRIu64, (uint64_t)device) < 0 ? NULL : name;
}

struct place_search {
    struct place *places;
    size_t count;
};

static int name_places(const struct mount_entry *entry, void *context)
{
    const struct place_search *search = context;
    for (struct place *place = search->places; place < search->places + search->count; place++) {
        const char *below = place->mount_id == entry->id && !place->name
                                ? path_below(entry->path, place->real_path)
                                : NULL;
        if (!below)
            continue;
        AUTO_FREE char *top = mounts_place_of_top(entry->device);
        AUTO_FREE char *root = top ? path_join(top, entry->root) : NULL;
        place->name = root ? path_join(root, below) : NULL;
        if (!place->name)
            return -ENOMEM;
    }
    return 0;
}

int mounts_find_places(struct place *places, size_t count)
{
    for (struct place *place = places; place < places + count; place++) {
        struct statx info = {0};
        if (place->real_path &&
            statx(AT_FDCWD, place->real_path, AT_STATX_DONT_SYNC, STATX_MNT_ID, &info) < 0 &&
            errno == ENOMEM)
            return -ENOMEM;
        place->mount_id = info.stx_mask & STATX_MNT_ID ? info.stx_mnt_id : UINT64_MAX;
    }
    const int result = mounts_each(name_places, &(struct place_search){places, count});
    TRY(result == -ENOENT ? 0 : result);
    for (struct place *place = places; place < places + count; place++) {
        if (place->name || !place->real_path)
            continue;
        place->name = strdup(place->real_path);
        if (!place->name)
            return -ENOMEM;
    }
    return 0;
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
