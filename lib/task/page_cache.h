/* What a pass has brought into the page cache. Dropping it after each round keeps a pass over more
 * data than memory from evicting what applications have cached. */
#pragma once

#include "lib/task/file_cache.h"

/* Call it before reading a range of a file: notes the parts that are not cached. Does nothing
 * unless `work->footprint.is_kept`. */
void page_cache_note(struct work *work, const struct handle *file, uint64_t offset,
                     uint64_t length);

/* Drops all that was noted from the page cache, and the arenas' pages with it. */
int page_cache_drop(struct work *work);

/* The same, where all that was noted is of one file. */
void page_cache_drop_file(struct work *work, const struct handle *file);

void page_cache_free(struct work *work);

/* Where memory is tight, sharing reads a few MiB at a time and drops them at once. Otherwise these
 * do nothing. */
struct cache_window {
    int fd; /* -1 if there is nothing to drop */
    uint64_t offset;
    size_t pages;
    uint8_t was_cached[REMAP_LENGTH_MAX / (4 * KIB) + 1];
};

/* Starts reading at most REMAP_LENGTH_MAX bytes. */
void cache_window_open(struct cache_window *visit, const struct work *work, int fd, uint64_t offset,
                       uint64_t length);
void cache_window_close(struct cache_window *visit);
