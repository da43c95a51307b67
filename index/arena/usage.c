#include "index/arena/usage.h"

#include "lib/base/clock.h"
#include "lib/base/io.h"
#include "lib/fs/tree.h"
#include "lib/state/volume.h"

/* Remembers disk extents that other files use. Most of an arena's extents lie in a few of them. */
#define REMEMBERED 1021

struct measurement {
    struct fs_file arena;
    uint64_t subvolume;
    struct extent_users users;
    uint64_t used_by_files[REMEMBERED];
};

static void measurement_free(struct measurement *measurement)
{
    close_fd(&measurement->arena.fd);
    free(measurement->users.items);
}

/* The bytes that only the arena keeps allocated through this extent. On btrfs, two slots in one
 * disk extent set FIEMAP_EXTENT_SHARED for each other, so the backreferences decide. Such a disk
 * extent is counted at its first slot. */
static uint64_t exclusive_bytes(struct measurement *measurement, const struct extent *extent)
{
    const struct extent_users *users = &measurement->users;
    uint64_t *remembered = &measurement->used_by_files[extent->disk_extent.address % REMEMBERED];
    if (!(extent->flags & EXTENT_REFLINKED) && !(extent->flags & EXTENT_EXACT))
        return extent->length;
    if (*remembered == extent->disk_extent.address ||
        fs_extent_users(measurement->arena.fs, measurement->arena.fd, extent, &measurement->users) <
            0)
        return 0;
    uint64_t first = extent->offset;
    for (const struct extent_user *user = users->items; user < users->items + users->count;
         user++) {
        first = MIN(first, user->piece.offset);
        if (user->subvolume != measurement->subvolume || user->inode != measurement->arena.inode) {
            *remembered = extent->flags & EXTENT_REFLINKED ? extent->disk_extent.address : 0;
            /* FIEMAP is current, while backreferences lag until the transaction commits. */
            return extent->flags & EXTENT_REFLINKED
                       ? 0
                       : MIN(extent->disk_extent.disk_size, extent->length);
        }
    }
    return first == extent->offset ? extent->disk_extent.disk_size : 0;
}

static int measure_one(const struct volume_paths *paths, uint64_t id, uint64_t deadline,
                       struct arena_usage *usage)
{
    CLEANUP(measurement_free)
    struct measurement measurement = {
        .arena = {&paths->fs, io_open(paths->state, arena_name(id), O_RDONLY), 0},
    };
    struct statx info;
    if (measurement.arena.fd < 0)
        return measurement.arena.fd == -ENOENT ? 0 : measurement.arena.fd;
    TRY(tree_stat(measurement.arena.fd, "", &info));
    TRY(fs_subvolume(&paths->fs, paths->state, &measurement.subvolume));
    measurement.arena.inode = info.stx_ino;
    usage->bytes += info.stx_blocks * 512;
    struct extent_cursor cursor;
    const struct extent *extent;
    int more = 0;
    extents_start(&cursor, &measurement.arena, 0, info.stx_size);
    while (usage->complete && (more = extents_next(&cursor, &extent)) > 0) {
        usage->only_bytes += exclusive_bytes(&measurement, extent);
        usage->complete = monotonic_ms() < deadline;
    }
    return MIN(more, 0);
}

int arena_measure(const struct volume_paths *paths, uint64_t time_ms, struct arena_usage *usage)
{
    const uint64_t deadline = monotonic_ms() + time_ms;
    *usage = (struct arena_usage){.complete = true};
    for (uint64_t id = FIRST_ARENA; is_arena(id); id++)
        TRY(measure_one(paths, id, deadline, usage));
    return 0;
}
