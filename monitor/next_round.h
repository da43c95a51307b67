/* Reads the start of the next round into the page cache while the indexer works on this one, so
 * that the disk is not idle meanwhile. It takes only large files that have not been hashed before,
 * and of those only the extents that are their own: the scan may not need to read anything else. */
#pragma once

#include "monitor/scan.h"

/* Starts as all zero. */
struct next_round {
    struct prefetcher *prefetcher;
    struct page_cache pages; /* what it has brought in */
    size_t spans;
    uint64_t bytes_left;
};

/* Call it after scan_some(). It starts a thread that reads up to `bytes`, where that is allowed. */
int next_round_start(struct next_round *next, struct scan_ctx *ctx,
                     const struct scan_progress *progress, uint64_t bytes);

/* Call it once this round's pages are dropped. It ends the thread, and records in `pages` what was
 * read ahead. */
void next_round_finish(struct next_round *next, struct page_cache *pages);

void next_round_free(struct next_round *next);
