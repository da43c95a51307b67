/* How btrfs's used space divides into data and metadata, by BTRFS_IOC_SPACE_INFO. */
#pragma once

#include "lib/base/util.h"

struct btrfs_usage {
    uint64_t data;
    /* In the terms of statfs(2): twice its size if it has two copies, and data has one. It is 0
     * with mixed block groups, where all counts as data. */
    uint64_t metadata;
};

int btrfs_usage_read(int fd, struct btrfs_usage *usage);
