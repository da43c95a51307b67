/* Opening the catalog's files by ID, with a cache of their descriptors and their directories'. */
#pragma once

#include "lib/task/handle.h"
#include "lib/task/page_cache.h"
#include "lib/task/task.h"

#define CACHED_DIRECTORIES 8
#define CACHED_HANDLES 8

/* For the main thread. Starts as all zero but for the first three. */
struct file_cache {
    const struct pass_env *env;
    struct task *task;
    struct page_cache *pages;

    /* An ID of 0 marks a free entry. */
    struct cached_directory {
        uint64_t id;
        int fd;
        char *path;
    } directories[CACHED_DIRECTORIES];
    struct handle handles[CACHED_HANDLES];
    size_t next_directory, next_handle;

    /* The subvolume that was last found writable, and until when that is trusted. */
    uint64_t writable_subvolume, writable_until_ms;
};

/* Opens a file read-only, or an arena. Returns 1 if it is open. If the file has gone or refuses,
 * returns 0 and sets `*cause`; the row is filled if there is one. */
int handle_open(struct file_cache *files, uint64_t id, struct handle *handle, int *cause);

/* The same for a file whose blocks may be shared with others. A block-addressed one counts as opted
 * out. */
int handle_open_source(struct file_cache *files, uint64_t id, struct handle *handle, int *cause);

/* The same, but the cache keeps the handle, which is valid until the next call. */
int handle_borrow(struct file_cache *files, uint64_t id, struct handle **handle, int *cause);

/* Returns 1 if the open file is block-addressed, 0, or the error of reading its start. */
int handle_is_block_addressed(struct file_cache *files, const struct handle *handle);

/* Closes all that the cache keeps open. Names and rows are looked up afresh afterwards. */
void file_cache_flush(struct file_cache *files);

/* Returns 1 if the pass may deduplicate into the file, or 0 and the reason. */
int handle_may_change(struct file_cache *files, const struct handle *handle, enum skip *reason);

/* Drops all that page_cache_note() has noted, and the arenas' pages with it. */
int file_cache_drop_pages(struct file_cache *files);
