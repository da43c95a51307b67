/* An image store: a directory of manifests and chunks, or the URL of one. Nothing in it is trusted.
 *
 * Each file is published atomically, and a manifest only after its chunks. A command that adds or
 * reads holds flock(2) with LOCK_SH, and one that removes holds it with LOCK_EX.
 *
 * A store is never migrated. It may be read-only, behind a web server or mirrored, and it is as
 * large as its images. So each manifest and chunk carries its own version, and every release reads
 * all older ones. Before a release adds files of a newer version, it must raise the version in
 * `dedupd-store` under LOCK_EX. It must do that in place, since the lock is on that inode. */
#pragma once

#include "daemon/store/http.h"
#include "daemon/store/manifest.h"

#define IMAGE_NAME_MAX 200

/* Starts as STORE_INIT. */
struct store {
    char *name; /* for messages; a URL without its secrets */
    int directory, lock;
    struct web_server server; /* if `directory` is -1; the caller sets `authority` and `retries` */
    atomic_bool has_failed;   /* a failure has been logged */
    atomic_uint_least64_t bytes_fetched;
};

#define STORE_INIT ((struct store){.directory = -1, .lock = -1})

enum store_use {
    STORE_READ,
    STORE_ADD, /* creates the store if it is missing */
    STORE_REMOVE,
};

bool store_is_url(const char *location);
bool store_is_image_name(const char *name);

/* Waits for the lock. Logs any error but -ENOMEM and -ECANCELED. */
int store_open(struct store *store, const char *location, enum store_use use);
void store_close(struct store *store);

/* Logs what is wrong with a file of the store, unless another thread has logged a failure. Gives
 * ERROR_LOGGED, or ERROR_UNREACHABLE; success, -ENOMEM and -ECANCELED pass through. */
int store_explain(struct store *store, const char *path, int error);

struct image_path {
    char text[sizeof("images/") + IMAGE_NAME_MAX];
};

struct image_path image_path(const char *name);

/* These two are for a store in a directory. They log nothing. */

/* Returns the descriptor of one of its regular files. */
int store_open_file(const struct store *store, const char *path);

/* Returns the descriptor of the directory that holds `path`, and creates it if it is missing. */
int store_open_parent(const struct store *store, const char *path);
