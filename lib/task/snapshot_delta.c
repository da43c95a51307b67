#include "lib/task/snapshot_delta.h"

#include "lib/state/disk_extents.h"

static void start_inode(struct extent_cursor *cursor, const struct volume *volume,
                        uint64_t subvolume, uint64_t inode)
{
    const struct fs_file unopened = {&volume->paths.fs, volume->paths.top, inode};
    extents_start_placement(cursor, &unopened, subvolume, 0, INT64_MAX);
}

void snapshot_delta_start(struct snapshot_delta *delta, const struct volume *volume,
                          uint64_t subvolume, uint64_t inode)
{
    const uint64_t base = snapshots_base_of(&volume->snapshots, subvolume);
    delta->catalog = volume->catalog;
    delta->has_base = base != 0;
    if (base)
        start_inode(&delta->base, volume, base, inode);
}

/* Returns 1 and the base's first extent before `end` that lies where `extent` does. */
static int next_common(struct snapshot_delta *delta, const struct extent *extent, uint64_t start,
                       uint64_t end, const struct extent **theirs)
{
    for (; start < end; start = extent_end(*theirs)) {
        const int found = extents_seek(&delta->base, start, theirs);
        if (found <= 0 || (*theirs)->offset >= end)
            return found == -ENOENT ? 0 : MIN(found, 0); /* the base has just been deleted */
        if ((*theirs)->physical - (*theirs)->offset == extent->physical - extent->offset &&
            !((*theirs)->flags & EXTENT_UNUSABLE))
            return 1;
    }
    return 0;
}

int snapshot_delta_next(struct snapshot_delta *delta, const struct extent *extent, uint64_t *start,
                        uint64_t *end)
{
    if (!delta->has_base)
        return *start < *end;
    const struct extent *common;
    int found;
    while ((found = next_common(delta, extent, *start, *end, &common)) > 0 &&
           common->offset <= *start)
        *start = extent_end(common);
    TRY(found);
    if (found)
        *end = common->offset;
    const int is_left =
        *start < *end ? disk_extents_is_left(delta->catalog, extent->disk_extent.address) : 1;
    return is_left < 0 ? is_left : !is_left;
}

int snapshot_delta_exists(const struct volume *volume, uint64_t subvolume, uint64_t inode)
{
    struct snapshot_delta delta;
    struct extent_cursor own;
    const struct extent *extent;
    int more;
    snapshot_delta_start(&delta, volume, subvolume, inode);
    start_inode(&own, volume, subvolume, inode);
    while ((more = extents_next(&own, &extent)) > 0) {
        uint64_t start = extent->offset;
        uint64_t end = extent_end(extent);
        const int found =
            extent->flags & EXTENT_UNUSABLE ? 0 : snapshot_delta_next(&delta, extent, &start, &end);
        if (found != 0)
            return found;
    }
    return more;
}
