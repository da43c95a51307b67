/* An enclave is the path of a configured volume, with that volume's share-between mode. The mode
 * holds below the path, whichever volume, command or mount reaches the files there. The settings
 * of all volumes refer to one list of them. Not thread-safe. */
#pragma once

#include "lib/base/path_index.h"

/* These values are stored in the volume's state. */
enum share_between {
    SHARE_ALL,
    SHARE_OWNER,
    SHARE_DIRECTORY,
    SHARE_FILE,
    SHARE_COMMON,
    SHARE_MODES,
};

struct enclave {
    char *path; /* as configured */
    enum share_between share_between;
    char *real_path;   /* NULL if it has not been resolved, or cannot be */
    char *place;       /* of `real_path`: see lib/fs/mounts.h */
    bool is_untrusted; /* it leads through another user's symbolic link */
};

struct enclaves {
    size_t references;
    struct enclave *items; /* in the order of the configuration */
    size_t count, capacity;

    /* The first selection of paths that needs them resolves them, once for all volumes. */
    bool is_resolved;
    size_t untrusted_count;
    struct path_index by_place; /* positions in `items` */
};

/* An empty list with one reference, or NULL without memory. */
struct enclaves *enclaves_new(void);

/* Both accept NULL. The last reference frees the list. */
struct enclaves *enclaves_ref(struct enclaves *enclaves);
void enclaves_unref(struct enclaves *enclaves);

/* Appends an enclave with a copy of `path`. */
int enclaves_add(struct enclaves *enclaves, const char *path, enum share_between mode);
