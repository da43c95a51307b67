/* The operations of btrfs. It frees a disk extent only when no part of it is referenced, has
 * subvolumes and snapshots, and can run out of metadata space. */
#include "lib/base/hash.h"
#include "lib/fs/btrfs_backrefs.h"
#include "lib/fs/btrfs_inodes.h"

#include <btrfsutil.h>
#include <fcntl.h>
#include <linux/btrfs.h>
#include <linux/btrfs_tree.h>
#include <linux/fs.h>
#include <linux/magic.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <uuid/uuid.h>

#define METADATA_MARGIN (4 * MIB)
#define CHUNK_MARGIN (128 * MIB) /* unallocated space from which metadata can still grow */
#define SPACE_KINDS_MAX 32

DEFINE_CLEANUP(struct btrfs_util_subvolume_iterator *, btrfs_util_destroy_subvolume_iterator)

static int probe(struct fs *fs, int fd)
{
    fs->can_search_tree = btrfs_tree_is_readable(fd);
    /* Before Linux 5.9, the size stays 0 and the type is not known. */
    struct btrfs_ioctl_fs_info_args info = {.flags = BTRFS_FS_INFO_FLAG_CSUM_INFO};
    fs->has_sums = ioctl(fd, BTRFS_IOC_FS_INFO, &info) == 0 && info.csum_size > 0 &&
                   info.csum_type < SUM_TYPES;
    fs->sum_type = fs->has_sums ? (enum sum_type)info.csum_type : SUM_CRC32C;
    return 0;
}

static int make_state_directory(int parent, const char *name)
{
    const mode_t mask = umask(0077);
    const int result =
        btrfs_util_create_subvolume_fd(parent, name, 0, NULL, NULL) ? last_error() : 0;
    umask(mask);
    return result;
}

static int top_handle(int fd, struct file_handle *handle)
{
    (void)fd;
    btrfs_handle_make(handle, (struct inode_id){BTRFS_FS_TREE_OBJECTID, BTRFS_FIRST_FREE_OBJECTID},
                      0);
    return 0;
}

static int each_subvolume(int fd, int (*visit)(char *path, void *context), void *context)
{
    CLEANUP(btrfs_util_destroy_subvolume_iterator_p)
    struct btrfs_util_subvolume_iterator *all = NULL;
    if (btrfs_util_create_subvolume_iterator_fd(fd, BTRFS_FS_TREE_OBJECTID, 0, &all))
        return last_error();
    for (;;) {
        AUTO_FREE char *path = NULL;
        const enum btrfs_util_error error = btrfs_util_subvolume_iterator_next(all, &path, NULL);
        if (error)
            return error == BTRFS_UTIL_ERROR_STOP_ITERATION ? 0 : last_error();
        TRY(visit(path, context));
    }
}

static int subvolume(int fd, uint64_t *id)
{
    struct stat info;
    TRY(checked(fstat(fd, &info)));
    if (info.st_ino == PLACEHOLDER_INODE)
        return -ENOENT;
    return btrfs_util_subvolume_id_fd(fd, id) ? last_error() : 0;
}

/* BTRFS_IOC_SUBVOL_GETFLAGS takes only a subvolume's top directory; this ioctl takes any file. */
static int is_read_only(int fd)
{
    struct btrfs_ioctl_get_subvol_info_args info;
    TRY(checked(ioctl(fd, BTRFS_IOC_GET_SUBVOL_INFO, &info)));
    return (info.flags & BTRFS_ROOT_SUBVOL_RDONLY) != 0;
}

/* The ioctl fails for a subvolume that is being deleted. */
static uint64_t lineage(int fd)
{
    struct btrfs_ioctl_get_subvol_info_args info;
    if (ioctl(fd, BTRFS_IOC_GET_SUBVOL_INFO, &info) < 0)
        return 0;
    return checksum(uuid_is_null(info.parent_uuid) ? info.uuid : info.parent_uuid,
                    sizeof(info.uuid), 0);
}

static int nocow_class(int fd)
{
    int flags = 0;
    TRY(checked(ioctl(fd, FS_IOC_GETFLAGS, &flags)));
    return (flags & FS_NOCOW_FL) != 0;
}

static int set_nocow_class(int fd, unsigned wanted)
{
    int flags = 0;
    TRY(checked(ioctl(fd, FS_IOC_GETFLAGS, &flags)));
    if (((flags & FS_NOCOW_FL) != 0) == wanted)
        return 0;
    if (flags & (FS_COMPR_FL | FS_NOCOMP_FL)) { /* they conflict with FS_NOCOW_FL */
        flags &= ~(FS_COMPR_FL | FS_NOCOMP_FL);
        TRY(checked(ioctl(fd, FS_IOC_SETFLAGS, &flags)));
    }
    flags ^= FS_NOCOW_FL;
    return checked(ioctl(fd, FS_IOC_SETFLAGS, &flags));
}

static int unallocated(int fd, uint64_t *bytes)
{
    struct btrfs_ioctl_fs_info_args info = {0};
    TRY(checked(ioctl(fd, BTRFS_IOC_FS_INFO, &info)));
    *bytes = 0;
    for (uint64_t id = 1; id <= info.max_id; id++) {
        struct btrfs_ioctl_dev_info_args device = {.devid = id};
        if (ioctl(fd, BTRFS_IOC_DEV_INFO, &device) == 0)
            *bytes += device.total_bytes - MIN(device.bytes_used, device.total_bytes);
    }
    return 0;
}

/* A transaction that runs out of metadata space turns the filesystem read-only. */
static int metadata_lacking(int fd, uint64_t wanted, uint64_t *bytes)
{
    union {
        struct btrfs_ioctl_space_args args;
        uint8_t room[sizeof(struct btrfs_ioctl_space_args) +
                     SPACE_KINDS_MAX * sizeof(struct btrfs_ioctl_space_info)];
    } call = {.args.space_slots = SPACE_KINDS_MAX};
    TRY(checked(ioctl(fd, BTRFS_IOC_SPACE_INFO, &call)));
    uint64_t spare = 0;
    uint64_t needed = METADATA_MARGIN + wanted;
    for (uint64_t i = 0; i < call.args.total_spaces; i++) {
        const struct btrfs_ioctl_space_info *space = &call.args.spaces[i];
        if (space->flags & BTRFS_SPACE_INFO_GLOBAL_RSV)
            needed += space->total_bytes;
        else if (space->flags & BTRFS_BLOCK_GROUP_METADATA)
            spare += space->total_bytes - space->used_bytes;
    }
    uint64_t growth = 0;
    if (spare < needed)
        TRY(unallocated(fd, &growth));
    *bytes = spare >= needed || growth >= CHUNK_MARGIN ? 0 : needed - spare;
    return 0;
}

/* fsync(2) writes only the log tree, and a crash could still undo a FIDEDUPERANGE. A commit makes
 * it durable and, unlike syncfs(2), writes back no dirty pages. */
static int commit_transaction(int fd)
{
    uint64_t transaction = 0;
    return btrfs_commit(fd, &transaction);
}

static int sync_filesystem(int fd)
{
    return checked(syncfs(fd));
}

const struct fs_operations btrfs_operations = {
    .name = "btrfs",
    .magic = BTRFS_SUPER_MAGIC,
    .sharing = SHARING_BY_DISK_EXTENT,
    .block_references_max = BTRFS_REFERENCES_MAX,
    .probe = probe,
    .make_state_directory = make_state_directory,
    .top_handle = top_handle,
    .each_subvolume = each_subvolume,
    .subvolume = subvolume,
    .is_read_only = is_read_only,
    .lineage = lineage,
    .nocow_class = nocow_class,
    .set_nocow_class = set_nocow_class,
    .refine = btrfs_tree_refine,
    .list_extents = btrfs_tree_list_extents,
    .count_references = btrfs_tree_count_references,
    .users = btrfs_extent_users,
    .metadata_lacking = metadata_lacking,
    .commit = commit_transaction,
    .publish_free_space = sync_filesystem,
};
