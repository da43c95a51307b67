#include "lib/fs/fs.h"

#include "lib/base/log.h"

#include <fcntl.h>
#include <linux/magic.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/statfs.h>
#include <sys/statvfs.h>

#define SIMULATED_UNIT 4096
#define ROOM_MARGIN MIB

/* Only these are ever given FIDEDUPERANGE. Some network filesystems treat it as FICLONERANGE, and
 * compare nothing. */
static const struct fs_operations *const supported[] = {&btrfs_operations, &xfs_operations,
                                                        &ocfs2_operations};

static const char *unsupported_name(uint64_t magic)
{
    static const struct {
        uint64_t magic;
        const char *name;
    } names[] = {
        {EXT4_SUPER_MAGIC, "ext4"},           {TMPFS_MAGIC, "tmpfs"}, {NFS_SUPER_MAGIC, "NFS"},
        {OVERLAYFS_SUPER_MAGIC, "overlayfs"}, {0x2fc12fc1, "ZFS"},    {0xfe534d42, "SMB"},
        {F2FS_SUPER_MAGIC, "f2fs"},           {0x65735546, "FUSE"},   {MSDOS_SUPER_MAGIC, "FAT"},
    };
    for (size_t i = 0; i < ARRAY_SIZE(names); i++)
        if (names[i].magic == magic)
            return names[i].name;
    return "a filesystem";
}

/* Without STATX_MNT_ID and STATX_ATTR_MOUNT_ROOT, a walk could cross into another filesystem. */
static bool statx_reports_mounts(int fd)
{
    struct statx info;
    return statx(fd, "", AT_EMPTY_PATH, STATX_MNT_ID, &info) == 0 && info.stx_mask & STATX_MNT_ID &&
           info.stx_attributes_mask & STATX_ATTR_MOUNT_ROOT;
}

int fs_identify(int fd, const char *path, bool may_simulate, struct fs *fs)
{
    struct statfs info;
    if (fstatfs(fd, &info) < 0)
        return log_failure(-EIO, "%s: %s", path, strerror(errno));
    if (!statx_reports_mounts(fd))
        return log_failure(
            -ENOSYS, "%s: statx(2) tells nothing of mounts; dedupd needs Linux 6.1 or later", path);

    const uint64_t magic = (uint32_t)info.f_type;
    /* Extents of XFS can end at any of its blocks, also inside a larger block of the volume. */
    *fs = (struct fs){.unit = (uint32_t)info.f_bsize};
    for (size_t i = 0; i < ARRAY_SIZE(supported); i++)
        if (supported[i]->magic == magic)
            fs->operations = supported[i];
    const int result = fs->operations ? fs->operations->probe(fs, fd) : -EOPNOTSUPP;
    if (may_simulate && (result == -EOPNOTSUPP || result == -ENOLCK || result == -EINTR)) {
        *fs = (struct fs){.operations = &as_xfs_operations, .unit = SIMULATED_UNIT};
        return 0;
    }
    if (!fs->operations)
        return log_failure(-EOPNOTSUPP,
                           "%s is on %s, which is not supported; move the data to btrfs or XFS",
                           path, unsupported_name(magic));
    if (result == -ENOLCK)
        return log_failure(result,
                           "%s is mounted with localflocks, so hosts could not exclude each other; "
                           "mount it without",
                           path);
    if (result == -EINTR)
        return log_failure(
            result, "%s is mounted with intr, so a signal could cost data; mount it without", path);
    if (result == -EOPNOTSUPP)
        return log_failure(result, "%s is on %s without reflinks; %s", path, fs->operations->name,
                           fs->operations->reflink_remedy);
    return result < 0 ? log_failure(result, "%s: %s", path, error_text(result)) : 0;
}

int fs_make_state_directory(const struct fs *fs, int parent, const char *name)
{
    if (fs->operations->make_state_directory)
        return fs->operations->make_state_directory(parent, name);
    return checked(mkdirat(parent, name, 0700));
}

int fs_open_top(const struct fs *fs, int fd, int mount)
{
    union {
        struct file_handle header;
        uint8_t room[sizeof(struct file_handle) + MAX_HANDLE_SZ];
    } call = {0};
    TRY(fs->operations->top_handle ? fs->operations->top_handle(fd, &call.header) : -ENOSYS);
    return checked(
        open_by_handle_at(mount, &call.header, O_RDONLY | O_DIRECTORY | O_NOATIME | O_CLOEXEC));
}

int fs_each_subvolume(const struct fs *fs, int fd, int (*visit)(char *path, void *context),
                      void *context)
{
    return fs->can_search_tree ? fs->operations->each_subvolume(fd, visit, context) : 0;
}

int fs_subvolume(const struct fs *fs, int fd, uint64_t *id)
{
    *id = 0;
    return fs->operations->subvolume ? fs->operations->subvolume(fd, id) : 0;
}

int fs_is_read_only(const struct fs *fs, int fd)
{
    return fs->operations->is_read_only ? fs->operations->is_read_only(fd) : 0;
}

uint64_t fs_lineage(const struct fs *fs, int fd)
{
    return fs->operations->lineage ? fs->operations->lineage(fd) : 0;
}

int fs_nocow_class(const struct fs *fs, int fd)
{
    return fs->operations->nocow_class ? fs->operations->nocow_class(fd) : 0;
}

int fs_set_nocow_class(const struct fs *fs, int fd, unsigned nocow_class)
{
    return fs->operations->set_nocow_class ? fs->operations->set_nocow_class(fd, nocow_class) : 0;
}

int fs_count_references(const struct fs *fs, int fd, const struct extent *extent, uint64_t *count)
{
    *count = 0;
    return extent->flags & EXTENT_EXACT ? fs->operations->count_references(fd, extent, count) : 0;
}

int fs_extent_users(const struct fs *fs, int fd, const struct extent *extent,
                    struct extent_users *users)
{
    users->count = 0;
    return extent->flags & EXTENT_EXACT ? fs->operations->users(fs, fd, extent, users)
                                        : -EOPNOTSUPP;
}

int fs_count_extents(const struct fs *fs, int fd, uint64_t inode, uint64_t *count)
{
    return fs->operations->count_extents ? fs->operations->count_extents(fd, inode, count)
                                         : -EOPNOTSUPP;
}

int fs_space(int fd, bool syncs, struct fs_space *space)
{
    struct statvfs info;
    if (syncs)
        TRY(checked(syncfs(fd)));
    TRY(checked(fstatvfs(fd, &info)));
    *space = (struct fs_space){
        .total = info.f_blocks * info.f_frsize,
        .used = (info.f_blocks - info.f_bfree) * info.f_frsize,
        .available = info.f_bavail * info.f_frsize,
    };
    return 0;
}

bool fs_updates_atime(int fd)
{
    struct statvfs info;
    return fstatvfs(fd, &info) < 0 || !(info.f_flag & ST_NOATIME);
}

int fs_commit(const struct fs *fs, int fd)
{
    return fs->operations->commit ? fs->operations->commit(fd) : 0;
}

int fs_metadata_lacking(const struct fs *fs, int fd, uint64_t wanted, uint64_t *bytes)
{
    *bytes = 0;
    return fs->operations->metadata_lacking ? fs->operations->metadata_lacking(fd, wanted, bytes)
                                            : 0;
}

int fs_has_room(const struct fs *fs, int fd, uint64_t bytes)
{
    struct fs_space space;
    TRY(fs_space(fd, false, &space));
    if (bytes > 0 && space.available < bytes + ROOM_MARGIN)
        return 0;
    uint64_t lacking = 0;
    TRY(fs_metadata_lacking(fs, fd, 0, &lacking));
    return lacking == 0;
}

uint64_t fs_warnings(const struct fs *fs, int fd)
{
    return fs->operations->warnings ? fs->operations->warnings(fd) : 0;
}

int fs_publish_free_space(const struct fs *fs, int fd)
{
    return fs->operations->publish_free_space ? fs->operations->publish_free_space(fd) : 0;
}

int fs_reserve(const struct fs *fs, int fd, uint64_t length)
{
    return fs->operations->reserve ? fs->operations->reserve(fd, length) : 0;
}
