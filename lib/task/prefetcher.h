/* A thread that reads spans of files into the page cache, or drops them from it, in the order in
 * which it gets them. One thread calls all these functions. */
#pragma once

#include "lib/base/util.h"

#define PREFETCHER_SPANS_MAX ((size_t)2048)

struct prefetch_span {
    int fd;
    bool ends_file; /* the prefetcher closes `fd` after this span */
    bool streams;   /* see cache_stream() */
    bool is_paced;  /* it waits for each piece, so that an fsync(2) does not queue behind it all */
    bool drops;     /* see cache_drop() */
    uint64_t offset, length;
};

struct prefetcher;

/* How many files a prefetcher holds open at most. If that is 0, none can be started. */
size_t prefetcher_descriptors(void);

int prefetcher_start(struct prefetcher **started);

/* Cancels the queued reads, completes the drops, and ends the thread. It may be NULL. */
void prefetcher_free(struct prefetcher *prefetcher);

/* Each of these waits for a fraction of a second at most, and returns false if that was too short.
 * A span is accepted once the queue has room. The spans of one descriptor follow each other. */
bool prefetcher_add(struct prefetcher *prefetcher, struct prefetch_span span);

/* Waits until reading has begun for the first `count` spans that were ever added. */
bool prefetcher_await(struct prefetcher *prefetcher, uint64_t count);

/* How many spans were not cached when their turn came. */
uint64_t prefetcher_misses(struct prefetcher *prefetcher);
