/* The mounts through which a command has named one filesystem. Paths start at the top directory of
 * the filesystem, which need not be mounted. Each is opened through the mount that holds it, so
 * that what is mounted on that one, and whether it is read-only, count as they do for the user.
 *
 * `top` is a descriptor of the directory that paths start from. It serves where no mount of the map
 * holds a path, and so for all paths while the map is empty. Several threads may read a map. */
#pragma once

#include "lib/base/path_index.h"
#include "lib/fs/fs.h"

#include <sys/types.h>

struct mapped_mount {
    uint64_t id;
    int fd;          /* of its root */
    char *root;      /* from the top */
    char *path;      /* its mount point */
    bool is_covered; /* a mount point lies on the way from an outer mount of the map to `root` */
};

/* All zero is empty. */
struct mount_map {
    dev_t device; /* of the superblock */
    struct mapped_mount *items;
    size_t count, capacity;
    struct path_index by_root; /* positions in `items` */
};

/* Copies the strings and duplicates the descriptor. */
int mount_map_add(struct mount_map *map, const struct mapped_mount *mount);

/* The mount with that ID, or NULL. */
const struct mapped_mount *mount_map_find(const struct mount_map *map, uint64_t id);

/* tree_open_directory() through the innermost mount that holds the path. */
int mount_map_open(const struct mount_map *map, int top, const char *path);

/* The same for a walk from `start`. Gives -EXDEV if a mount point lies in between. */
int mount_map_open_from(const struct mount_map *map, int top, const char *start, const char *path);

/* The same for a directory on the way to a served path. No mount covers the entry that leads on. */
int mount_map_open_on_way(const struct mount_map *map, const struct fs *fs, int top,
                          const char *path);

/* As mount_map_open(), but it goes on through mounts of the same filesystem, and then sets
 * `*has_crossed`. A subvolume or a bind mount is often mounted on its own directory. */
int mount_map_open_across(const struct mount_map *map, int top, const char *path,
                          bool *has_crossed);

/* Returns 1 if a directory has opted out, or one above it has. Each is opened as a walk or
 * mount_map_open_across() would open it, and an error of that is returned. */
int mount_map_is_opted_out(const struct mount_map *map, const struct fs *fs, int top,
                           const char *path);

/* The name by which a user knows a path: see mounts_name(). The map must not be empty. */
char *mount_map_name(const struct mount_map *map, const char *path);

void mount_map_free(struct mount_map *map);
