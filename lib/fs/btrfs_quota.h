/* btrfs's quota groups and their limits. Root reads the quota tree; anyone can read sysfs. */
#pragma once

#include "lib/fs/fs.h"

#define LIMITS_MAX 8
#define ROOM_UNLIMITED INT64_MAX

enum quota_mode {
    QUOTA_OFF,
    QUOTA_FULL,   /* a qgroup is charged for all of each extent that it refers to */
    QUOTA_SIMPLE, /* an extent is charged for life to the subvolume that wrote it */
};

struct quota_status {
    enum quota_mode mode;
    bool is_inconsistent;      /* the figures may be too low until a rescan has ended */
    bool has_exclusive_limits; /* on any qgroup; known only to root */
    uint64_t digest;           /* of the mode and all limits, likewise; 0 if quotas are off */
};

/* The mode is QUOTA_OFF on other filesystems. `fd` is any file of the filesystem. */
int btrfs_quota_status(const struct fs *fs, int fd, struct quota_status *status);

/* The qgroups with a limit that a subvolume is in, directly or not. */
struct quota_limits {
    size_t count;
    struct quota_limit {
        uint64_t qgroup; /* 0 if it stands for several */
        /* The room, as of the last commit and less what writes have reserved since. */
        int64_t referenced, exclusive;
    } items[LIMITS_MAX];
};

/* Finds the limits of a subvolume. sysfs does not show which qgroups contain which, so without root
 * every qgroup above level 0 counts. */
int btrfs_quota_limits(const struct fs *fs, int fd, uint64_t subvolume,
                       struct quota_limits *limits);
