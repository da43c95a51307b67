/* The Bloom filter of a table, which saves the search for most hashes that the table lacks.
 *
 * Each page is a filter of its own, for a fixed number of consecutive hashes. So the filter is
 * built and probed in hash order, in fixed memory, and its size need not be known in advance. */
#pragma once

#include "index/shard/pages.h"

/* At 10 bits for each hash, 2% of the others pass. */
#define FILTER_PAGE_HASHES (PAGE_BODY_SIZE * 8 / 10)

/* Fills and labels a page for up to FILTER_PAGE_HASHES hashes, in rising order. */
void filter_pack(uint8_t *page, const uint64_t *hashes, size_t count);

struct filter {
    struct page_reader pages;
    uint64_t scale; /* from a hash to its word in the current page */
};

void filter_init(struct filter *filter, const struct table_context *context,
                 const struct table *table);
void filter_free(struct filter *filter);

/* Returns 0 if the table does not have the hash, and 1 if it may. Hashes must come in order. */
int filter_passes(struct filter *filter, uint64_t hash);
