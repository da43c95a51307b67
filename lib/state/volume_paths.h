/* Where a volume is: its top directory and its state directory. A command locates them before it
 * opens the volume, and a first pass creates the state directory. */
#pragma once

#include "lib/base/strings.h"
#include "lib/fs/mount_map.h"
#include "lib/state/state_directory.h"

/* Starts as VOLUME_PATHS_INIT. It owns the descriptors and the strings. */
struct volume_paths {
    struct fs fs;
    int top; /* the directory that the catalog's paths start from; open them through `mounts` */
    /* The volume's name: the absolute path of `top` or, for a whole volume, of its first mount. */
    char *top_path;
    struct mount_map mounts; /* empty unless it is a whole filesystem: see whole_volume.h */
    int state;               /* -1 while there is no state directory */
    char *state_path;        /* of a whole volume, only for messages: see mounts_name() */
    struct statx state_info; /* after volume_paths_make_state() */
    bool is_new;             /* volume_paths_make_state() made it */
    bool is_explicit;        /* the setting `state` has named it */
    char *origin;            /* see state_move.h; NULL or "" if there is none */
    bool is_at_origin;       /* the state has not been moved yet */
    struct strings others;   /* directories that have another state: see other_states.h */
    const struct shared_strings *named_states; /* borrowed from the request */
};

#define VOLUME_PATHS_INIT ((struct volume_paths){.top = -1, .state = -1})

enum volume_use {
    VOLUME_READ,
    VOLUME_WRITE,   /* a read-only mount is refused */
    VOLUME_INSPECT, /* any filesystem will do, even where no state could be created */
};

struct volume_request {
    const char *state; /* names the state directory, or is NULL to search for one */
    enum volume_use use;
    bool is_clustered; /* the host has a `host-id` */
    /* May be NULL. If the path is on one of its mounts, the top and the state are not opened again.
     * The result then serves only for volume_paths_join(). */
    const struct volume_paths *known;
    const struct shared_strings *named_states; /* see struct settings; must outlive the result */
};

/* Finds the volume of `path`. `*relative_path` is `path` from the top, and the caller frees it.
 * Creates nothing, and logs any error. */
int volume_paths_locate(const char *path, const struct volume_request *request,
                        struct volume_paths *paths, char **relative_path);

static inline bool volume_paths_is_whole(const struct volume_paths *paths)
{
    return paths->mounts.count > 0;
}

/* What tells a whole volume from others, through any mount and in any mount namespace. Else 0. */
static inline uint64_t volume_paths_device(const struct volume_paths *paths)
{
    return paths->mounts.device;
}

/* Whether a state is explicit or clustered, or the configuration names it. Such a state is neither
 * moved nor retired. Release 1.0.0 did not mark a state as explicit. */
bool volume_paths_is_pinned(const struct volume_paths *paths, int state);

/* Adds what `other` knows of the same volume: its mount, and the other states on its way. */
int volume_paths_join(struct volume_paths *paths, const struct volume_paths *other);

/* The user's name for a path from the top. The caller frees it. NULL without memory. */
char *volume_paths_name(const struct volume_paths *paths, const char *path);

/* Takes the volume's lock in a state with LOCK_EX, and logs if it must wait. Returns the
 * descriptor. */
int volume_paths_wait_for_state(const struct volume_paths *paths, int state);

/* Creates the state directory if there is none, and tags it for backup tools. Logs any error but
 * -ENOSPC and -EDQUOT. */
int volume_paths_make_state(struct volume_paths *paths);

/* Whether a directory is this volume's state, or has the name of a state. No walk enters one. */
bool volume_paths_is_state(const struct volume_paths *paths, const char *name,
                           const struct statx *info);

/* Empties the state directory. */
int volume_paths_clear_state(const struct volume_paths *paths);

/* state_directory_remove(). If the directory stays, it also stays open. */
int volume_paths_remove_state(struct volume_paths *paths);

void volume_paths_free(struct volume_paths *paths);
