/* Content-defined chunking at all of the analysis's average sizes, in one scan.
 *
 * The rolling hash is a Rabin fingerprint of the last 48 bytes. A chunk of at least a quarter of
 * the average size ends where the complement of the fingerprint's low 32 bits is below 2^32 / (3/4
 * of that size). It always ends at four times that size. */
#pragma once

#include "daemon/analyze/analysis.h"

struct rabin_chunk {
    size_t series; /* its average size is ANALYSIS_SIZE_MIN << series */
    uint64_t offset, length;
    uint64_t hash;
};

/* Called for each chunk that is not all zeros. */
typedef int (*rabin_visitor)(const struct rabin_chunk *chunk, void *context);

struct rabin;

/* Returns NULL without memory. */
struct rabin *rabin_new(rabin_visitor visit, void *context);
void rabin_free(struct rabin *rabin);

/* Adds bytes at a file offset. If they do not follow the previous ones, the open chunks end
 * first. */
int rabin_add(struct rabin *rabin, uint64_t offset, const uint8_t *bytes, size_t length);

/* Ends the open chunks, and resets the fingerprint. */
int rabin_end(struct rabin *rabin);
