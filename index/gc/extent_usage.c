#include "index/gc/extent_usage.h"

#include "lib/state/files.h"

#include <stdlib.h>

/* Sets the user's `file`, to NO_FILE unless it is an arena or a file of the catalog. */
static int identify(struct volume *volume, struct extent_user *user)
{
    for (user->file = FIRST_ARENA; is_arena(user->file); user->file++) {
        const struct fs_file *arena;
        uint64_t subvolume;
        if (!volume_has_arena(volume, user->file))
            continue;
        TRY(volume_arena(volume, user->file, &arena));
        if (arena->inode != user->inode)
            continue;
        TRY(fs_subvolume(arena->fs, arena->fd, &subvolume));
        if (subvolume == user->subvolume)
            return 0;
    }
    struct file_row row;
    const int found = files_find(volume->catalog, user->subvolume, user->inode, &row);
    user->file = found > 0 ? row.id : NO_FILE;
    return MIN(found, 0);
}

/* The users of one file follow each other. A snapshot may hold a piece that is older than it,
 * without a backreference of its own. */
static int identify_all(struct volume *volume, struct extent_usage *usage)
{
    uint64_t horizon = 0;
    usage->obstacle = SKIP_NONE;
    for (size_t i = 0; i < usage->users.count; i++) {
        struct extent_user *user = &usage->users.items[i];
        if (i > 0 && user->inode == user[-1].inode && user->subvolume == user[-1].subvolume) {
            user->file = user[-1].file;
        } else {
            TRY(identify(volume, user));
            horizon = 0;
            if (user->file >= FIRST_FILE)
                TRY(fs_snapshot_horizon(&volume->paths.fs, volume->paths.top, user->subvolume,
                                        &horizon));
        }
        if (user->piece.generation < horizon)
            usage->obstacle = SKIP_SNAPSHOT;
        else if (user->file == NO_FILE && usage->obstacle == SKIP_NONE)
            usage->obstacle = SKIP_REFLINKED_ELSEWHERE;
    }
    return 0;
}

static int compare_users(const void *left, const void *right)
{
    const struct extent_user *a = left;
    const struct extent_user *b = right;
    const int order = compare_u64(&a->piece.disk_extent.offset, &b->piece.disk_extent.offset);
    return order != 0 ? order : compare_u64(&b->file, &a->file);
}

void extent_usage_sum(struct extent_usage *usage)
{
    struct extent_users *users = &usage->users;
    uint64_t reached = 0;
    usage->used = usage->joined = usage->joined_disk_size = 0;
    usage->has_files = usage->has_arenas = false;
    qsort(users->items, users->count, sizeof(*users->items), compare_users);
    for (const struct extent_user *user = users->items; user < users->items + users->count;
         user++) {
        const uint64_t start = user->piece.disk_extent.offset;
        const uint64_t end = MAX(start + user->piece.length, reached);
        usage->used += end - MAX(start, reached);
        usage->has_files |= user->file >= FIRST_FILE;
        usage->has_arenas |= is_arena(user->file);
        reached = end;
    }
}

int extent_usage_find(struct volume *volume, uint64_t address, uint64_t disk_size,
                      struct extent_usage *usage)
{
    /* The search for users must cover the size before compression, which is not known yet. */
    usage->extent = (struct extent){
        .flags = EXTENT_EXACT,
        .disk_extent = {address, disk_size, MAX(disk_size, COMPRESSED_EXTENT_MAX), 0},
    };
    const int result =
        fs_extent_users(&volume->paths.fs, volume->paths.top, &usage->extent, &usage->users);
    if (result < 0 || usage->users.count == 0)
        return result == -EOPNOTSUPP ? 0 : result;
    const struct extent *first = &usage->users.items->piece;
    usage->extent.compression = first->compression;
    usage->extent.disk_extent.size = first->disk_extent.size;
    TRY(identify_all(volume, usage));
    extent_usage_sum(usage);
    return 1;
}

struct extent_change extent_usage_change(const struct extent_usage *usage, uint64_t shared)
{
    const bool is_rewritten = usage->has_files || usage->obstacle != SKIP_NONE;
    const uint64_t rest = usage->used - MIN(shared, usage->used) + usage->joined;
    return (struct extent_change){
        .freed = usage->extent.disk_extent.disk_size + usage->joined_disk_size,
        .rewritten = is_rewritten ? extent_disk_bytes(&usage->extent, rest) : 0,
    };
}

void extent_usage_free(struct extent_usage *usage)
{
    free(TAKE(usage->users.items));
}
