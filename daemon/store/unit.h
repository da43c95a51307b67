/* A unit, which is what a store deduplicates: up to 32 consecutive non-zero blocks of an image,
 * named by their SHA-256. */
#pragma once

#include "lib/state/unit_location.h"

#define STORE_VERSION 1
#define STORE_BLOCK ((size_t)4096)
#define UNIT_BLOCKS_MAX ((size_t)32)
#define UNIT_SIZE_MAX (UNIT_BLOCKS_MAX * STORE_BLOCK)
#define UNIT_STORED_MAX (UNIT_SIZE_MAX + KIB) /* compressed */
#define IMAGE_SIZE_MAX (UINT64_C(1) << 46)
#define CHUNK_SIZE_MAX (MIB + 256 * KIB)

struct unit {
    uint64_t offset; /* in the image */
    uint32_t size;   /* whole blocks, except at the end of the image */
    uint8_t name[SHA256_SIZE];
    struct unit_location location;
    uint64_t digests[UNIT_BLOCKS_MAX]; /* block_digest() of each block */
};

static inline size_t unit_blocks(const struct unit *unit)
{
    return divide_up(unit->size, STORE_BLOCK);
}

/* Content-defined chunking: whether a unit ends after the last of its `count` blocks so far. Only
 * the digests decide, so equal data at different offsets is cut at the same places. */
bool unit_ends(const uint64_t *digests, size_t count);

/* Returns 1 if `data` has the unit's SHA-256 and block digests, else 0 or an error. */
int unit_matches(const struct unit *unit, const uint8_t *data, struct sha256 *sha);
