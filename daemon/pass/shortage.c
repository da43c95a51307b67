#include "daemon/pass/shortage.h"

#include "lib/base/log.h"
#include "lib/base/text.h"
#include "lib/state/damaged_catalog.h"

#include <inttypes.h>
#include <sys/statvfs.h>

/* For the directories, locks and records of a state, and the logs, tables and spills of a batch. */
#define INODES_NEEDED 64

/* btrfs reserves metadata for the worst case, several MiB for a new subvolume or file. */
#define METADATA_NEEDED (16 * MIB)

/* btrfs has no limit on inodes, and reports a total of 0. XFS makes inodes from free space, so on a
 * full volume it reports few or none. */
static uint64_t inodes_lacking(int fd)
{
    struct statvfs info;
    if (fstatvfs(fd, &info) < 0 || info.f_files == 0)
        return 0;
    return INODES_NEEDED - MIN(info.f_favail, INODES_NEEDED);
}

static uint64_t metadata_lacking(const struct volume_paths *paths, uint64_t wanted)
{
    uint64_t bytes = 0;
    return fs_metadata_lacking(&paths->fs, paths->top, wanted, &bytes) < 0 ? 0 : bytes;
}

enum shortage shortage_of(const struct volume_paths *paths, int error)
{
    struct fs_space space = {0};
    if (error == -EDQUOT)
        return SHORTAGE_QUOTA;
    /* Sharing needs less metadata than the state does, so it may still free space for data. */
    const bool has_data_room =
        fs_space(paths->top, false, &space) == 0 && space.available >= URGENT_SPACE;
    if (metadata_lacking(paths, has_data_room ? METADATA_NEEDED : 0) > 0)
        return SHORTAGE_METADATA;
    return has_data_room && inodes_lacking(paths->top) > 0 ? SHORTAGE_INODES : SHORTAGE_DATA;
}

/* A pass that frees nothing uses at most half of the free space: see space_usage_round(). */
uint64_t shortage_room_for(uint64_t growth)
{
    return URGENT_SPACE + 2 * growth;
}

static struct label in_whole_mib(uint64_t bytes)
{
    return format_size((int64_t)align_up(bytes, MIB));
}

static void explain_data(const struct volume_paths *paths, const char *failed, uint64_t needed)
{
    struct fs_space space = {0};
    (void)fs_space(paths->top, false, &space);
    const struct label free_now = format_size((int64_t)space.available);
    const uint64_t least = MAX(needed, URGENT_SPACE);
    if (space.available < least)
        log_error("%s: cannot %s: too little free space for data: %s is free and the state needs "
                  "%s %s, so free %s more",
                  paths->top_path, failed, free_now.text, needed ? "about" : "at least",
                  in_whole_mib(least).text, in_whole_mib(least - space.available).text);
    else /* temporary files are gone by now, and XFS gives ENOSPC for a project quota */
        log_error("%s: cannot %s: too little free space for data, although %s is free now; check "
                  "project quotas, or free at least %s more",
                  paths->top_path, failed, free_now.text, in_whole_mib(least).text);
}

void shortage_explain(const struct volume_paths *paths, const char *failed, int error,
                      uint64_t needed)
{
    switch (shortage_of(paths, error)) {
    case SHORTAGE_DATA:
        explain_data(paths, failed, needed);
        break;
    case SHORTAGE_METADATA:
        log_error("%s: cannot %s: too little free space for metadata, which needs %s more; delete "
                  "files or snapshots, run 'btrfs balance start -dusage=10', or add a device",
                  paths->top_path, failed,
                  in_whole_mib(metadata_lacking(paths, METADATA_NEEDED)).text);
        break;
    case SHORTAGE_INODES:
        log_error("%s: cannot %s: too few free inodes: the state needs up to %" PRIu64
                  " more; delete that many files, or on XFS raise the limit with 'xfs_growfs -m'",
                  paths->top_path, failed, inodes_lacking(paths->top));
        break;
    case SHORTAGE_QUOTA:
        log_error("%s: cannot %s: a quota leaves too little space for %s, which needs %s %s and "
                  "%d inodes; raise the limit",
                  paths->top_path, failed, paths->state_path, needed ? "about" : "at least",
                  in_whole_mib(MAX(needed, URGENT_SPACE)).text, INODES_NEEDED);
        break;
    }
    damaged_catalog_mention(paths, LEVEL_WARNING);
}
