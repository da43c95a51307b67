#include "lib/fs/btrfs_quota.h"

#include "lib/base/hash.h"
#include "lib/base/io.h"
#include "lib/fs/btrfs_search.h"

#include <inttypes.h>
#include <linux/btrfs.h>
#include <linux/btrfs_tree.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <uuid/uuid.h>

#define STATUS_FLAG_SIMPLE (1U << 3) /* since Linux 6.7 */
#define LIMIT_FLAGS (BTRFS_QGROUP_LIMIT_MAX_RFER | BTRFS_QGROUP_LIMIT_MAX_EXCL)

/* /sys/fs/btrfs/UUID/qgroups exists while quotas are on. Returns its descriptor. */
static int open_sysfs(int fd)
{
    struct btrfs_ioctl_fs_info_args info = {0};
    char uuid[UUID_STR_LEN];
    char path[sizeof("/sys/fs/btrfs//qgroups") + UUID_STR_LEN];
    TRY(checked(ioctl(fd, BTRFS_IOC_FS_INFO, &info)));
    uuid_unparse_lower(info.fsid, uuid);
    (void)snprintf(path, sizeof(path), "/sys/fs/btrfs/%s/qgroups", uuid);
    const int dir = checked(open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC));
    return dir == -EACCES ? -ENOENT : dir;
}

struct attribute {
    char text[32];
};

/* An attribute that this kernel lacks, or whose qgroup has just been deleted, reads as empty. */
static int read_attribute(int dir, const char *name, struct attribute *value)
{
    AUTO_CLOSE int fd = checked(openat(dir, name, O_RDONLY | O_CLOEXEC));
    *value = (struct attribute){0};
    const int result = fd < 0 ? fd : checked(read(fd, value->text, sizeof(value->text) - 1));
    return result == -ENOENT || result == -ENODEV ? 0 : MIN(result, 0);
}

static int read_number(int dir, const char *name, uint64_t *number)
{
    struct attribute value;
    TRY(read_attribute(dir, name, &value));
    *number = strtoull(value.text, NULL, 10);
    return 0;
}

static int status_from_sysfs(int fd, struct quota_status *status)
{
    AUTO_CLOSE int dir = open_sysfs(fd);
    struct attribute mode;
    uint64_t is_inconsistent = 0;
    if (dir < 0)
        return dir == -ENOENT ? 0 : dir;
    TRY(read_attribute(dir, "mode", &mode));
    TRY(read_number(dir, "inconsistent", &is_inconsistent));
    status->mode = strcmp(mode.text, "squota\n") == 0 ? QUOTA_SIMPLE : QUOTA_FULL;
    status->is_inconsistent = is_inconsistent;
    return 0;
}

static int parse_status(struct item *item, void *context)
{
    struct quota_status *status = context;
    struct btrfs_qgroup_status_item raw;
    get_bytes(&item->body, &raw, sizeof(raw));
    const uint64_t flags = le64toh(raw.flags);
    status->mode = flags & STATUS_FLAG_SIMPLE ? QUOTA_SIMPLE : QUOTA_FULL;
    status->is_inconsistent =
        flags & (BTRFS_QGROUP_STATUS_FLAG_INCONSISTENT | BTRFS_QGROUP_STATUS_FLAG_RESCAN);
    status->digest = 2 * (uint64_t)status->mode + status->is_inconsistent;
    return item->body.failed ? -EPROTO : 1;
}

static int digest_limit(struct item *item, void *context)
{
    struct quota_status *status = context;
    struct btrfs_qgroup_limit_item raw;
    get_bytes(&item->body, &raw, sizeof(raw));
    if (le64toh(raw.flags) & LIMIT_FLAGS)
        status->digest = checksum(&raw, sizeof(raw), status->digest + item->offset);
    status->has_exclusive_limits |= (le64toh(raw.flags) & BTRFS_QGROUP_LIMIT_MAX_EXCL) != 0;
    return 0;
}

/* The quota tree exists while quotas are on. */
static int search_quotas(int fd, uint64_t object, uint32_t type, uint64_t first, uint64_t last,
                         item_visitor visit, void *context)
{
    const struct search search = {BTRFS_QUOTA_TREE_OBJECTID, object, type, type, first, last};
    const int result = search_tree(fd, &search, visit, context);
    return result == -ENOENT ? 0 : result;
}

int btrfs_quota_status(const struct fs *fs, int fd, struct quota_status *status)
{
    *status = (struct quota_status){0};
    if (fs->operations != &btrfs_operations)
        return 0;
    if (!fs->can_search_tree)
        return status_from_sysfs(fd, status);
    TRY(search_quotas(fd, 0, BTRFS_QGROUP_STATUS_KEY, 0, 0, parse_status, status));
    if (status->mode == QUOTA_OFF)
        return 0;
    return search_quotas(fd, 0, BTRFS_QGROUP_LIMIT_KEY, 0, UINT64_MAX, digest_limit, status);
}

struct counters {
    uint64_t flags, max_referenced, max_exclusive;
    uint64_t referenced, exclusive, reserved;
};

/* Reservations for the metadata of the running transaction are left out: the kernel commits, and so
 * releases them, before it gives EDQUOT. */
static int counters_from_sysfs(int sysfs, uint64_t qgroup, struct counters *counters)
{
    char name[32];
    uint64_t metadata = 0;
    (void)snprintf(name, sizeof(name), "%u_%" PRIu64, btrfs_qgroup_level(qgroup),
                   qgroup % (UINT64_C(1) << BTRFS_QGROUP_LEVEL_SHIFT));
    AUTO_CLOSE int dir = checked(openat(sysfs, name, O_RDONLY | O_DIRECTORY | O_CLOEXEC));
    if (dir < 0)
        return dir == -ENOENT ? 0 : dir;
    TRY(read_number(dir, "limit_flags", &counters->flags));
    if (!(counters->flags & LIMIT_FLAGS))
        return 0;
    TRY(read_number(dir, "rsv_data", &counters->reserved));
    TRY(read_number(dir, "rsv_meta_prealloc", &metadata));
    counters->reserved += metadata;
    TRY(read_number(dir, "max_referenced", &counters->max_referenced));
    TRY(read_number(dir, "max_exclusive", &counters->max_exclusive));
    TRY(read_number(dir, "referenced", &counters->referenced));
    return read_number(dir, "exclusive", &counters->exclusive);
}

static int parse_counters(struct item *item, void *context)
{
    struct counters *counters = context;
    if (item->type == BTRFS_QGROUP_INFO_KEY) {
        struct btrfs_qgroup_info_item raw;
        get_bytes(&item->body, &raw, sizeof(raw));
        counters->referenced = le64toh(raw.rfer);
        counters->exclusive = le64toh(raw.excl);
    } else {
        struct btrfs_qgroup_limit_item raw;
        get_bytes(&item->body, &raw, sizeof(raw));
        counters->flags = le64toh(raw.flags);
        counters->max_referenced = le64toh(raw.max_rfer);
        counters->max_exclusive = le64toh(raw.max_excl);
    }
    return item->body.failed ? -EPROTO : 1;
}

struct limit_search {
    int fd;
    int sysfs; /* negative if it is not mounted */
    struct quota_limits *limits;
};

/* The kernel also treats the usage as signed, since wrong accounting can make it negative. */
static int64_t room_under(bool is_limited, uint64_t limit, uint64_t used)
{
    if (!is_limited || limit >= ROOM_UNLIMITED / 2)
        return ROOM_UNLIMITED;
    return (int64_t)limit - MAX((int64_t)used, 0);
}

static void add_limit(struct quota_limits *limits, struct quota_limit limit)
{
    struct quota_limit *last = &limits->items[LIMITS_MAX - 1];
    if (limits->count < LIMITS_MAX)
        limits->items[limits->count++] = limit;
    else
        *last = (struct quota_limit){0, MIN(last->referenced, limit.referenced),
                                     MIN(last->exclusive, limit.exclusive)};
}

/* sysfs comes first, since only it has the reservations. */
static int add_qgroup(const struct limit_search *search, uint64_t qgroup, bool is_known_ancestor)
{
    static const uint32_t types[] = {BTRFS_QGROUP_INFO_KEY, BTRFS_QGROUP_LIMIT_KEY};
    struct counters counters = {0};
    if (search->sysfs >= 0)
        TRY(counters_from_sysfs(search->sysfs, qgroup, &counters));
    for (size_t i = 0; search->sysfs < 0 && i < ARRAY_SIZE(types); i++)
        TRY(search_quotas(search->fd, 0, types[i], qgroup, qgroup, parse_counters, &counters));
    const struct quota_limit limit = {
        is_known_ancestor ? qgroup : 0,
        room_under(counters.flags & BTRFS_QGROUP_LIMIT_MAX_RFER, counters.max_referenced,
                   counters.referenced + counters.reserved),
        room_under(counters.flags & BTRFS_QGROUP_LIMIT_MAX_EXCL, counters.max_exclusive,
                   counters.exclusive + counters.reserved),
    };
    if (counters.flags & LIMIT_FLAGS)
        add_limit(search->limits, limit);
    return 0;
}

static int add_with_parents(struct limit_search *search, uint64_t qgroup);

static int visit_parent(struct item *item, void *search)
{
    return add_with_parents(search, item->offset);
}

/* A relation is stored under both of its qgroups. A parent has the higher level, and so ID. */
static int add_with_parents(struct limit_search *search, uint64_t qgroup)
{
    TRY(add_qgroup(search, qgroup, true));
    return search_quotas(search->fd, qgroup, BTRFS_QGROUP_RELATION_KEY, qgroup + 1, UINT64_MAX,
                         visit_parent, search);
}

static int add_if_higher(int dir, const char *name, void *search)
{
    char *rest;
    const uint64_t level = strtoull(name, &rest, 10);
    (void)dir;
    if (level == 0 || *rest != '_')
        return 0;
    return add_qgroup(search, level << BTRFS_QGROUP_LEVEL_SHIFT | strtoull(rest + 1, NULL, 10),
                      false);
}

int btrfs_quota_limits(const struct fs *fs, int fd, uint64_t subvolume, struct quota_limits *limits)
{
    AUTO_CLOSE int sysfs = open_sysfs(fd);
    struct limit_search search = {fd, sysfs, limits};
    limits->count = 0;
    TRY(sysfs == -ENOENT ? 0 : sysfs);
    if (fs->can_search_tree)
        return add_with_parents(&search, subvolume);
    if (sysfs < 0)
        return 0;
    TRY(add_qgroup(&search, subvolume, true));
    return io_list(sysfs, add_if_higher, &search);
}
