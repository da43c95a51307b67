/* Finding the state directory that a path belongs to. */
#pragma once

#include "lib/fs/fs.h"

#include <sys/stat.h>

#define STATE_NAME ".dedupd"
#define STATE_TAG_FILE "CACHEDIR.TAG"

/* Where a volume is. All zero but for descriptors of -1 is empty: start from SITE_INIT. */
struct site {
    struct fs fs;
    int top;        /* the directory that the catalog's paths start from */
    char *top_path; /* absolute, like `state_path` */
    int state;      /* -1 while there is no state directory */
    char *state_path;
    struct statx state_info; /* after site_make_state() */
    bool is_new;             /* site_make_state() made it */
};

#define SITE_INIT ((struct site){.top = -1, .state = -1})

enum site_use {
    SITE_READ,
    SITE_WRITE, /* a read-only mount is refused */
    SITE_LOOK,  /* any filesystem will do, and there need be no place for a state */
};

/* Finds the site of `path`, and the way from its top to the path. `state` names the state directory
 * or is NULL. Creates nothing, and logs any error.
 */
int site_locate(const char *path, const char *state, enum site_use use, struct site *site,
                char **way);

/* Makes the state directory if there is none, and tags it for backup tools. Logs any error. */
int site_make_state(struct site *site);

/* Whether a directory is this site's state, or by its name another's. No pass enters one. */
bool site_is_state(const struct site *site, const char *name, const struct statx *info);

/* Removes all that the state directory holds. */
int site_clear_state(const struct site *site);

/* Removes the state directory with all that it holds. */
int site_remove_state(struct site *site);

void site_free(struct site *site);
