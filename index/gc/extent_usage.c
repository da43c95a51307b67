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

/* Returns 1 for a file of a snapshot. With `snapshots = share`, one that is cataloged whole is an
 * ordinary file, as it is in a writable snapshot inside the paths. */
static int is_holder(const struct pass_env *env, const struct snapshot *snapshot, uint64_t inode)
{
    struct file_row row;
    if (!snapshot || snapshot->subvolume.is_deleted)
        return snapshot != NULL;
    if (!snapshot->subvolume.is_read_only)
        return snapshot->origin && !snapshot->is_entered &&
               snapshots_find(&env->volume->snapshots, snapshot->origin)->is_entered;
    if (!env->settings->shares_snapshots || !snapshot->is_entered || snapshot->base)
        return 1;
    const int found = files_find(env->volume->catalog, snapshot->subvolume.id, inode, &row);
    return found < 0 ? found : !found;
}

static int add_users(struct volume *volume, const struct backref *backref,
                     struct extent_usage *usage)
{
    struct extent_users *users = &usage->users;
    const size_t first = users->count;
    TRY(btrfs_backref_follow(volume->paths.top, &usage->extent, backref, users));
    if (users->count == first)
        return 0;
    TRY(identify(volume, &users->items[first]));
    for (size_t i = first; i < users->count; i++)
        users->items[i].file = users->items[first].file;
    if (users->items[first].file == NO_FILE)
        usage->obstacle = SKIP_REFLINKED_ELSEWHERE;
    return 0;
}

/* Follows the back references of the users, and leaves those of the holders in the list. */
static int divide_backrefs(const struct pass_env *env, struct extent_usage *usage)
{
    struct backrefs *holders = &usage->holders;
    const size_t count = holders->count;
    holders->count = 0;
    for (size_t i = 0; i < count; i++) {
        const struct backref backref = holders->items[i];
        TRY(snapshots_cover(env->volume, backref.subvolume));
        const struct snapshot *snapshot =
            snapshots_find(&env->volume->snapshots, backref.subvolume);
        const int holds = is_holder(env, snapshot, backref.inode);
        TRY(holds == 0 ? add_users(env->volume, &backref, usage) : holds);
        if (!holds)
            continue;
        holders->items[holders->count++] = backref;
        usage->snapshot_count += usage->holder != backref.subvolume;
        usage->holders_expire &= snapshots_expire(&env->volume->snapshots, snapshot);
        usage->holder = backref.subvolume;
    }
    return 0;
}

/* Returns 1 if a user or a holder has shown the size before compression. */
static int describe_extent(const struct volume *volume, struct extent_usage *usage)
{
    struct extent_users *users = &usage->users;
    const size_t count = users->count;
    for (size_t i = usage->holders.count; i > 0 && users->count == 0; i--)
        TRY(btrfs_backref_follow(volume->paths.top, &usage->extent, &usage->holders.items[i - 1],
                                 users));
    if (users->count == 0)
        return 0;
    usage->extent.compression = users->items->piece.compression;
    usage->extent.disk_extent.size = users->items->piece.disk_extent.size;
    users->count = count;
    return 1;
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
    if (users->count > 0)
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

int extent_usage_find(const struct pass_env *env, uint64_t address, uint64_t disk_size,
                      struct extent_usage *usage)
{
    struct volume *volume = env->volume;
    /* The search for users must cover the size before compression, which is not known yet. */
    usage->extent = (struct extent){
        .flags = EXTENT_EXACT,
        .disk_extent = {address, disk_size, MAX(disk_size, COMPRESSED_EXTENT_MAX), 0},
    };
    usage->obstacle = SKIP_NONE;
    usage->users.count = usage->holder = usage->snapshot_count = 0;
    usage->holders_expire = true;
    TRY(snapshots_refresh(volume));
    int result =
        btrfs_backrefs_find(&volume->paths.fs, volume->paths.top, &usage->extent, &usage->holders);
    if (result == 0)
        result = divide_backrefs(env, usage);
    if (result == 0)
        result = describe_extent(volume, usage);
    if (result > 0)
        extent_usage_sum(usage);
    usage->is_unlisted = result == -EOPNOTSUPP;
    return usage->is_unlisted ? 0 : result;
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
    backrefs_free(&usage->holders);
}
