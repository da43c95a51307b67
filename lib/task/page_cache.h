/* What a pass has brought into the page cache. It is dropped with POSIX_FADV_DONTNEED after each
 * round, so that a pass over more data than memory does not evict what applications have cached. */
#pragma once

#include "lib/fs/remap.h"
#include "lib/task/handle.h"

struct cached_range {
    uint64_t file;
    uint64_t offset;
    uint64_t length;
};

/* Starts as all zero but for `directory`. */
struct page_cache {
    int directory; /* for `file` */
    bool is_kept;  /* otherwise nothing is noted */
    bool is_tight; /* the cache has no room for both sides of a disk extent of the largest size */
    struct cached_range *ranges;
    size_t count, capacity;
    bool has_file;
    int file; /* a temporary one, for older ranges */
    size_t spills;
};

/* Call it before reading a range of a file: notes the parts that are not cached. */
void page_cache_note(struct page_cache *pages, const struct handle *file, uint64_t offset,
                     uint64_t length);

/* Takes one of the noted ranges. False if none is left. */
bool page_cache_take(struct page_cache *pages, struct cached_range *range);

/* Drops all that was noted, which must be of this one file. */
void page_cache_drop_file(struct page_cache *pages, const struct handle *file);

void page_cache_free(struct page_cache *pages);

/* Where memory is tight, sharing reads a few MiB at a time and drops them at once. Otherwise these
 * do nothing. */
struct cache_window {
    int fd; /* -1 if there is nothing to drop */
    uint64_t offset;
    size_t count;
    uint8_t was_cached[REMAP_LENGTH_MAX / (4 * KIB) + 1];
};

/* Starts reading at most REMAP_LENGTH_MAX bytes. */
void cache_window_open(struct cache_window *window, const struct page_cache *pages, int fd,
                       uint64_t offset, uint64_t length);
void cache_window_close(struct cache_window *window);
