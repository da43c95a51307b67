/* A thread that reads spans of files into the page cache, in the order in which it gets them. One
 * thread calls all these functions. */
#pragma once

#include "lib/base/util.h"

struct prefetch_span {
    int fd;
    bool ends_file; /* the prefetcher closes `fd` after this span */
    bool streams;   /* see cache_stream() */
    uint64_t offset, length;
};

struct prefetcher;

/* It holds up to `descriptors` files open. */
int prefetcher_start(size_t descriptors, struct prefetcher **started);

/* Drops what is queued, and ends the thread. It may be NULL. */
void prefetcher_free(struct prefetcher *prefetcher);

/* Each of these waits for a fraction of a second at most, and returns false if that was too short.
 * A span is accepted once the queue has room. The spans of one descriptor follow each other. */
bool prefetcher_add(struct prefetcher *prefetcher, struct prefetch_span span);

/* Waits until reading has begun for the first `count` spans that were ever added. */
bool prefetcher_await(struct prefetcher *prefetcher, uint64_t count);

/* How many spans were not cached when their turn came. */
uint64_t prefetcher_misses(struct prefetcher *prefetcher);
