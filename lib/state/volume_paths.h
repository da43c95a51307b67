/* Finding the state directory that a path belongs to. */
#pragma once

#include "lib/fs/fs.h"

#include <sys/stat.h>

#define STATE_NAME ".dedupd"
#define STATE_TAG_FILE "CACHEDIR.TAG"

/* Where a volume is. All zero but for descriptors of -1 is empty: start from VOLUME_PATHS_INIT. */
struct volume_paths {
    struct fs fs;
    int top;        /* the directory that the catalog's paths start from */
    char *top_path; /* absolute, like `state_path` */
    int state;      /* -1 while there is no state directory */
    char *state_path;
    struct statx state_info; /* after volume_paths_make_state() */
    bool is_new;             /* volume_paths_make_state() made it */
};

#define VOLUME_PATHS_INIT ((struct volume_paths){.top = -1, .state = -1})

enum volume_use {
    VOLUME_READ,
    VOLUME_WRITE,   /* a read-only mount is refused */
    VOLUME_INSPECT, /* any filesystem will do, and there need be no place for a state */
};

/* Finds the site of `path`, and the way from its top to the path. `state` names the state directory
 * or is NULL. Creates nothing, and logs any error.
 */
int volume_paths_locate(const char *path, const char *state, enum volume_use use,
                        struct volume_paths *paths, char **way);

/* Makes the state directory if there is none, and tags it for backup tools. Logs any error. */
int volume_paths_make_state(struct volume_paths *paths);

/* Whether a directory is this site's state, or by its name another's. No pass enters one. */
bool volume_paths_is_state(const struct volume_paths *paths, const char *name,
                           const struct statx *info);

/* Removes all that the state directory holds. */
int volume_paths_clear_state(const struct volume_paths *paths);

/* Removes the state directory with all that it holds. */
int volume_paths_remove_state(struct volume_paths *paths);

void volume_paths_free(struct volume_paths *paths);
