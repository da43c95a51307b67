#include "lib/fs/mounts.h"

#include <fcntl.h>
#include <stdio.h>
#include <sys/stat.h>

DEFINE_CLEANUP(FILE *, fclose)

char *mount_line(int fd)
{
    struct statx info;
    CLEANUP(fclose_p) FILE *mounts = fopen("/proc/self/mountinfo", "re");
    AUTO_FREE char *line = NULL;
    size_t capacity = 0;
    if (!mounts || statx(fd, "", AT_EMPTY_PATH, STATX_MNT_ID, &info) < 0)
        return NULL;
    while (getline(&line, &capacity, mounts) > 0)
        if (strtoull(line, NULL, 10) == info.stx_mnt_id)
            return TAKE(line);
    return NULL;
}

/* The third field is the device of the superblock. A chroot hides the line of its own root. */
bool mounts_share_filesystem(int first, int second)
{
    AUTO_FREE char *ours = mount_line(first);
    AUTO_FREE char *theirs = mount_line(second);
    char a[32], b[32];
    if (ours && theirs && sscanf(ours, "%*s %*s %31s", a) == 1 &&
        sscanf(theirs, "%*s %*s %31s", b) == 1)
        return strcmp(a, b) == 0;
    struct stat one, other;
    return fstat(first, &one) < 0 || fstat(second, &other) < 0 || one.st_dev == other.st_dev;
}
