/* The other states on a volume: those of single mounts and of users. Their arenas keep blocks
 * allocated that root's passes have taken from every file, so root retires them. */
#pragma once

#include "lib/state/scope.h"
#include "lib/state/volume_paths.h"

/* How far a search goes. Each includes the one before. */
enum state_search {
    SEARCH_MOUNTS,     /* root's states at all mount points of the filesystem */
    SEARCH_SUBVOLUMES, /* on btrfs, root's states anywhere */
    SEARCH_USERS,      /* those of other users too */
};

/* Adds the states that it finds on a whole volume to `paths->others`. */
int other_states_find(struct volume_paths *paths, enum state_search extent);

/* For the walk, which has met a directory STATE_NAME in `directory`. */
int other_states_note(struct volume_paths *paths, const struct scope *scope, const char *directory,
                      const struct statx *info);

/* Opens a directory of `paths->others`. */
int other_states_open_parent(const struct volume_paths *paths, const char *directory);

/* Returns 1 if the open state in `directory` must be left alone: a pattern excludes it, or it or a
 * directory above it has user.dedupd=off. */
int other_states_is_spared(const struct volume_paths *paths, const struct scope *scope,
                           const char *directory, int state);

/* Returns 1 if other_states_retire() would find something to do. */
int other_states_exist(const struct volume_paths *paths, const struct scope *scope);

/* Removes each of root's states in `paths->others`, and empties each of another user. It leaves
 * those that are pinned, spared, locked or read-only, and fails only for lack of memory or on a
 * stop. */
int other_states_retire(struct volume_paths *paths, const struct scope *scope);
