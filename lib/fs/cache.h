/* Querying, filling and dropping a file's pages in the page cache. Safe from any thread. */
#pragma once

#include "lib/base/util.h"

enum cached {
    CACHED_NONE,
    CACHED_SOME, /* or the kernel has no cachestat(2) */
    CACHED_ALL,
};

/* cachestat(2). Pages that are still being read count as cached. */
enum cached cache_holds(int fd, uint64_t offset, uint64_t length);

/* How much of a file is cached. Without cachestat(2), that is taken to be its size. */
uint64_t cache_bytes_at_most(int fd);

/* Whether the range is cached, and its last page can be read without waiting (RWF_NOWAIT). */
bool cache_is_ready(int fd, uint64_t offset, uint64_t length);

/* mincore(2): sets the lowest bit of a byte for each page that is cached. `offset` is page-aligned.
 * False if the call fails. */
bool cache_map(int fd, uint64_t offset, size_t length, uint8_t *is_cached);

/* Starts reading a range, with posix_fadvise(POSIX_FADV_WILLNEED). FIDEDUPERANGE does no readahead,
 * and would read it one page at a time. */
void cache_prefetch(int fd, uint64_t offset, uint64_t length);

/* Reads a long range through the kernel's own readahead, with sendfile(2) to /dev/null. Unlike
 * POSIX_FADV_WILLNEED that fills large folios, which take far less time to add and to drop. It
 * reads on beyond the range. It does nothing if it cannot. */
void cache_stream(int fd, uint64_t offset, uint64_t length);

/* How far the kernel's readahead goes on, with the usual settings. */
#define CACHE_STREAM_OVERRUN (16 * MIB)

/* Waits for a prefetched range, so that FIDEDUPERANGE does not wait for the disk while it holds the
 * inode locks. */
void cache_await(int fd, uint64_t offset, uint64_t length);

/* Reads a range, unless it is cached. Returns 1 if all of it is cached in the end. */
int cache_fill(int fd, uint64_t offset, uint64_t length);

/* posix_fadvise(POSIX_FADV_DONTNEED). Dirty pages stay. A length of 0 reaches to the end. */
void cache_drop(int fd, uint64_t offset, uint64_t length);

/* io_read() for a user's file. It never holds the file's locks at idle priority. */
int cache_read(int fd, void *data, size_t size, uint64_t offset);
