#include "lib/fs/btrfs_usage.h"

#include "lib/fs/fs.h"

#include <linux/btrfs.h>
#include <linux/btrfs_tree.h>
#include <sys/ioctl.h>

#define SPACE_KINDS_MAX 32
#define MIRRORED (BTRFS_BLOCK_GROUP_DUP | BTRFS_BLOCK_GROUP_RAID10 | BTRFS_BLOCK_GROUP_RAID1_MASK)

int btrfs_usage_read(int fd, struct btrfs_usage *usage)
{
    union {
        struct btrfs_ioctl_space_args args;
        uint8_t room[sizeof(struct btrfs_ioctl_space_args) +
                     SPACE_KINDS_MAX * sizeof(struct btrfs_ioctl_space_info)];
    } call = {.args.space_slots = SPACE_KINDS_MAX};
    TRY(checked(ioctl(fd, BTRFS_IOC_SPACE_INFO, &call)));
    bool is_data_mirrored = false;
    *usage = (struct btrfs_usage){0};
    for (uint64_t i = 0; i < call.args.total_spaces; i++) {
        const struct btrfs_ioctl_space_info *space = &call.args.spaces[i];
        if (space->flags & BTRFS_BLOCK_GROUP_DATA) {
            usage->data += space->used_bytes;
            is_data_mirrored |= (space->flags & MIRRORED) != 0;
        } else if (space->flags & BTRFS_BLOCK_GROUP_METADATA) {
            usage->metadata += space->used_bytes * (space->flags & MIRRORED ? 2 : 1);
        }
    }
    usage->metadata /= is_data_mirrored ? 2 : 1;
    return 0;
}
