/* Where a volume is: its top directory and its state directory. A command locates them before it
 * opens the volume, and a first pass creates the state directory. */
#pragma once

#include "lib/fs/fs.h"

#include <sys/stat.h>

#define STATE_NAME ".dedupd"

/* Starts as VOLUME_PATHS_INIT. It owns the descriptors and the strings. */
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
    VOLUME_INSPECT, /* any filesystem will do, even where no state could be created */
};

/* Finds the volume of `path`. `*relative_path` is `path` from the top, and the caller frees it.
 * `state` names the state directory, or is NULL to search for one. Creates nothing, and logs any
 * error. */
int volume_paths_locate(const char *path, const char *state, enum volume_use use,
                        struct volume_paths *paths, char **relative_path);

/* Creates the state directory if there is none, and tags it for backup tools. Logs any error but
 * -ENOSPC and -EDQUOT. */
int volume_paths_make_state(struct volume_paths *paths);

/* Whether a directory is this volume's state, or has the name of a state. No walk enters one. */
bool volume_paths_is_state(const struct volume_paths *paths, const char *name,
                           const struct statx *info);

/* Empties the state directory. */
int volume_paths_clear_state(const struct volume_paths *paths);

/* Removes the state directory and its contents. */
int volume_paths_remove_state(struct volume_paths *paths);

void volume_paths_free(struct volume_paths *paths);
