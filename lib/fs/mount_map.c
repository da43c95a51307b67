#include "lib/fs/mount_map.h"

#include "lib/fs/mounts.h"
#include "lib/fs/tree.h"

#include <fcntl.h>
#include <string.h>

static struct mapped_mount *next_mount(const struct mount_map *map, struct path_cursor *cursor)
{
    size_t position;
    return path_cursor_next(cursor, &position) ? &map->items[position] : NULL;
}

static const struct mapped_mount *holder_of(const struct mount_map *map, const char *path)
{
    struct path_cursor above = path_index_above(&map->by_root, path);
    return next_mount(map, &above);
}

static int note_cover(const struct mapped_mount *outer, struct mapped_mount *inner)
{
    AUTO_CLOSE int fd = tree_open_directory(outer->fd, path_below(outer->root, inner->root));
    inner->is_covered |= fd == -EXDEV;
    return fd == -ENOMEM ? fd : 0;
}

int mount_map_add(struct mount_map *map, const struct mapped_mount *mount)
{
    TRY(array_reserve(&map->items, &map->capacity, map->count + 1, sizeof(*map->items)));
    AUTO_CLOSE int fd = checked(fcntl(mount->fd, F_DUPFD_CLOEXEC, 0));
    AUTO_FREE char *root = strdup(mount->root);
    AUTO_FREE char *path = strdup(mount->path);
    TRY(root && path ? fd : -ENOMEM);
    TRY(path_index_add(&map->by_root, root, map->count));
    struct mapped_mount *added = &map->items[map->count++];
    *added = (struct mapped_mount){mount->id, take_fd(&fd), TAKE(root), TAKE(path), false};

    struct path_cursor cursor = path_index_above(&map->by_root, added->root);
    for (const struct mapped_mount *outer; (outer = next_mount(map, &cursor));)
        TRY(note_cover(outer, added));
    cursor = path_index_below(&map->by_root, added->root);
    for (struct mapped_mount *inner; (inner = next_mount(map, &cursor));)
        TRY(note_cover(added, inner));
    return 0;
}

const struct mapped_mount *mount_map_find(const struct mount_map *map, uint64_t id)
{
    for (size_t i = 0; i < map->count; i++)
        if (map->items[i].id == id)
            return &map->items[i];
    return NULL;
}

int mount_map_open(const struct mount_map *map, int top, const char *path)
{
    const struct mapped_mount *mount = holder_of(map, path);
    return mount ? tree_open_directory(mount->fd, path_below(mount->root, path))
                 : tree_open_directory(top, path);
}

int mount_map_open_from(const struct mount_map *map, int top, const char *start, const char *path)
{
    const struct mapped_mount *mount = holder_of(map, path);
    if (mount && mount->is_covered && !path_below(mount->root, start))
        return -EXDEV;
    return mount_map_open(map, top, path);
}

/* open_by_handle_at(2) gives the top within the mount of its first argument. Nothing is mounted on
 * that mount above its own root. */
int mount_map_open_on_way(const struct mount_map *map, const struct fs *fs, int top,
                          const char *path)
{
    struct path_cursor below = path_index_below(&map->by_root, path);
    for (const struct mapped_mount *inner; (inner = next_mount(map, &below));) {
        if (strcmp(inner->root, path) == 0)
            continue;
        AUTO_CLOSE int uncovered = fs_open_top(fs, top, inner->fd);
        return uncovered < 0 ? uncovered : tree_open_directory(uncovered, path);
    }
    return mount_map_open(map, top, path);
}

/* O_PATH without O_DIRECTORY triggers no automount, and opens nothing on the other filesystem. */
static int step_across(int dir, const char *name)
{
    const int fd = tree_open_directory(dir, name);
    if (fd != -EXDEV || strcmp(name, "..") == 0)
        return fd;
    AUTO_CLOSE int root = checked(openat(dir, name, O_PATH | O_NOFOLLOW | O_CLOEXEC));
    TRY(root);
    return mounts_share_filesystem(dir, root) ? tree_open_directory(root, "") : -EXDEV;
}

int mount_map_open_across(const struct mount_map *map, int top, const char *path, bool *has_crossed)
{
    AUTO_CLOSE int dir = mount_map_open(map, top, path);
    *has_crossed = dir == -EXDEV && map->count > 0;
    if (!*has_crossed)
        return take_fd(&dir);
    const struct mapped_mount *mount = holder_of(map, path);
    AUTO_FREE char *names = strdup(mount ? path_below(mount->root, path) : path);
    char *rest = NULL;
    dir = names ? tree_open_directory(mount ? mount->fd : top, "") : -ENOMEM;
    for (char *name = names; dir >= 0 && (name = strtok_r(name, "/", &rest)); name = NULL) {
        AUTO_CLOSE int parent = take_fd(&dir);
        dir = step_across(parent, name);
    }
    return take_fd(&dir);
}

int mount_map_is_opted_out(const struct mount_map *map, const struct fs *fs, int top,
                           const char *path)
{
    for (const char *end = path;; end = strchrnul(end + 1, '/')) {
        bool has_crossed;
        AUTO_FREE char *prefix = strndup(path, (size_t)(end - path));
        AUTO_CLOSE int fd = prefix ? mount_map_open_on_way(map, fs, top, prefix) : -ENOMEM;
        if (fd == -EXDEV)
            fd = mount_map_open_across(map, top, prefix, &has_crossed);
        TRY(fd);
        if (tree_is_opted_out(fd))
            return 1;
        if (!*end)
            return 0;
    }
}

char *mount_map_name(const struct mount_map *map, const char *path)
{
    const struct mapped_mount *mount = holder_of(map, path);
    return mount ? path_join(mount->path, path_below(mount->root, path))
                 : mounts_name(map->device, path);
}

void mount_map_free(struct mount_map *map)
{
    for (size_t i = 0; i < map->count; i++) {
        close_fd(&map->items[i].fd);
        free(map->items[i].root);
        free(map->items[i].path);
    }
    free(map->items);
    path_index_free(&map->by_root);
    *map = (struct mount_map){0};
}
