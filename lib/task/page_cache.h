/* Records which ranges a pass brings into the page cache. They are dropped with POSIX_FADV_DONTNEED
 * after each round, so that a pass over more data than memory does not evict what applications have
 * cached. */
#pragma once

#include "lib/fs/remap.h"
#include "lib/task/handle.h"

struct cached_range {
    uint64_t file;
    uint64_t offset;
    uint64_t length;
};

/* For the main thread. Starts as all zero, except for `directory`. */
struct page_cache {
    int directory;    /* where `file` is created */
    bool is_tracking; /* if false, nothing is recorded or dropped */
    bool is_small;    /* a round is smaller than the largest btrfs extent, 128 MiB */
    struct cached_range *ranges;
    size_t count, capacity;
    bool has_file;
    int file; /* a temporary file, to which older ranges spill */
    size_t spills;
};

/* Call it before reading a range of a file. It records the pages that cachestat(2) or mincore(2)
 * shows as not cached. */
void page_cache_note(struct page_cache *pages, const struct handle *file, uint64_t offset,
                     uint64_t length);

/* Records a range. If neither memory nor the spill file has room, it is not, and so stays cached.
 */
void page_cache_add(struct page_cache *pages, struct cached_range range);

/* The file has got a new ID. Ranges that have been spilled keep the old one, and stay cached. */
void page_cache_renumber(struct page_cache *pages, uint64_t old, uint64_t id);

/* Removes and gives the range that was recorded last. False if none is left. */
bool page_cache_take(struct page_cache *pages, struct cached_range *range);

/* Drops all recorded ranges from the page cache. They must all belong to this file. */
void page_cache_drop_file(struct page_cache *pages, const struct handle *file);

void page_cache_free(struct page_cache *pages);

/* One side of a dedupe call under `is_small`: its pages are read just before the call, and dropped
 * right after it. Without `is_small`, these functions do nothing. */
struct cache_window {
    int fd; /* -1 if there is nothing to drop */
    uint64_t offset;
    size_t count;
    uint8_t was_cached[REMAP_LENGTH_MAX / (4 * KIB) + 1];
};

/* Records which pages are cached, and starts readahead. `length` is at most REMAP_LENGTH_MAX. */
void cache_window_open(struct cache_window *window, const struct page_cache *pages, int fd,
                       uint64_t offset, uint64_t length);

/* Drops the pages that were not cached before. */
void cache_window_close(struct cache_window *window);
