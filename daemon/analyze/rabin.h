/* Content-defined chunks of all the analysis's average sizes at once.
 *
 * The fingerprint is Rabin's, of the last 48 bytes. A chunk ends after a byte where it has a
 * quarter of its average size or more, and the complement of the fingerprint's low 32 bits is below
 * 2^32 / (3/4 of that size); or else at four times that size. */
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

/* NULL without memory. */
struct rabin *rabin_new(rabin_visitor visit, void *context);
void rabin_free(struct rabin *rabin);

/* Bytes that do not follow the last ones start afresh. */
int rabin_add(struct rabin *rabin, uint64_t offset, const uint8_t *bytes, size_t length);

/* Ends the chunks that are open. */
int rabin_end(struct rabin *rabin);
