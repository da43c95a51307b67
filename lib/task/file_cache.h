/* Opens the catalog's files by ID, for all stages of a pass. It keeps a few files and directories
 * open, and decides whether a file may be the destination of FIDEDUPERANGE. */
#pragma once

#include "lib/task/handle.h"
#include "lib/task/page_cache.h"
#include "lib/task/task.h"

#define CACHED_DIRECTORIES 8
#define CACHED_HANDLES 8
#define SENDS_REMEMBERED ((size_t)8)

/* For the main thread. The owner sets `env`, `task` and `pages`; the rest starts as zero. */
struct file_cache {
    const struct pass_env *env;
    struct task *task;
    struct page_cache *pages;

    /* The catalog may be older than the pass, so a directory may have opted out unnoticed. The
     * files below such a directory are then taken as gone. */
    bool checks_directories;

    /* An ID of 0 marks a free entry. */
    struct cached_directory {
        uint64_t id;
        int fd;
        bool is_on_other_mount;
        char *path;
    } directories[CACHED_DIRECTORIES];
    struct handle handles[CACHED_HANDLES];
    size_t next_directory, next_handle;

    /* The subvolume that was last found writable, and until when that is trusted. */
    uint64_t writable_subvolume, writable_until_ms;

    /* See file_cache_note_sending(). */
    struct sending {
        uint64_t subvolume, until_ms;
    } sending[SENDS_REMEMBERED];
    size_t sends_met;

    /* What layout_signs.h has stored last: 1 + a subvolume's ID, and a file's ID. */
    uint64_t recorded_subvolume, noted_shared;
};

/* Opens a user's file read-only, or an arena. Returns 1 if it is open. Returns 0 and sets `*cause`
 * if the file has gone or cannot be opened; the row is filled if there is one. The caller calls
 * handle_close() in every case. */
int handle_open(struct file_cache *files, uint64_t id, struct handle *handle, int *cause);

/* As handle_open(), for a source of FIDEDUPERANGE or FICLONERANGE. A block-addressed file counts as
 * opted out. */
int handle_open_source(struct file_cache *files, uint64_t id, struct handle *handle, int *cause);

/* As handle_open_source(), but the cache owns the handle. It is valid until the next call of this
 * function or of file_cache_flush(). */
int handle_borrow(struct file_cache *files, uint64_t id, struct handle **handle, int *cause);

/* Returns 1 if the open file is block-addressed, 0, or the error of reading its start. */
int handle_is_block_addressed(struct file_cache *files, const struct handle *handle);

/* Closes all cached descriptors, so that paths and rows are looked up again. */
void file_cache_flush(struct file_cache *files);

/* Returns 1 if the file may be a destination of FIDEDUPERANGE, or 0 and the reason. */
int handle_may_change(struct file_cache *files, const struct handle *handle, enum skip *reason);

/* FIDEDUPERANGE has given EAGAIN, as it does while `btrfs send` reads that subvolume. Its files
 * count as busy for a while. */
void file_cache_note_sending(struct file_cache *files, uint64_t subvolume);
bool file_cache_is_sending(const struct file_cache *files, uint64_t subvolume);

/* Ends a round: drops the ranges that page_cache_note() has recorded, with POSIX_FADV_DONTNEED. An
 * arena's pages are dropped too, if they come to more than `arena_bytes_kept`. */
int file_cache_drop_pages(struct file_cache *files, uint64_t arena_bytes_kept);
