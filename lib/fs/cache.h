/* Asking what the page cache holds of a file, and filling it. */
#pragma once

#include "lib/base/util.h"

enum cached {
    CACHED_NONE,
    CACHED_SOME, /* or the kernel does not tell */
    CACHED_ALL,
};

/* Pages that are still being read count as cached. */
enum cached cache_holds(int fd, uint64_t offset, uint64_t length);

/* Whether the range is cached, and the reading of its end is over. */
bool cache_is_ready(int fd, uint64_t offset, uint64_t length);

/* Sets the lowest bit of a byte for each page that is cached. `offset` is at the start of one. */
bool cache_map(int fd, uint64_t offset, size_t length, uint8_t *is_cached);

/* Starts reading a range. A dedupe would read it one page at a time. */
void cache_prefetch(int fd, uint64_t offset, uint64_t length);

/* Waits for a prefetched range, so that a dedupe does not wait for the disk with its locks held. */
void cache_await(int fd, uint64_t offset, uint64_t length);

/* Reads a range, unless it is cached. Returns 1 if all of it is cached in the end. */
int cache_fill(int fd, uint64_t offset, uint64_t length);

/* A length of 0 reaches to the end of the file. */
void cache_drop(int fd, uint64_t offset, uint64_t length);

/* io_read() for a user's file. It never holds the file's locks at idle priority. */
int cache_read(int fd, void *data, size_t size, uint64_t offset);
