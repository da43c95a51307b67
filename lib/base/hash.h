/* Block hashes and checksums. */
#pragma once

#include "lib/base/util.h"

/* These values are stored in the volume's state. */
enum hash_kind {
    HASH_XXH3,
    HASH_SHA1,
    HASH_SHA256,
    HASH_KINDS,
};

/* A block's hash is cut to 53 bits. In 1 TiB of distinct blocks about 16 pairs collide, and each
 * costs one FIDEDUPERANGE that finds a difference. The two lowest values have a meaning of their
 * own. */
#define HASH_BITS 53
#define HASH_LIMIT (UINT64_C(1) << HASH_BITS)
#define HASH_NONE UINT64_C(0) /* a hole, or a block that is not indexed */
#define HASH_ZERO UINT64_C(1) /* a full block of zeros */

#define HASH_PRIVATE UINT64_C(2) /* a bit that no hash has: see lib/state/domain.h */

struct hash_method {
    enum hash_kind kind;
    uint32_t block_size;
    uint64_t seed;
    bool hashes_zeros; /* like any other block, instead of giving HASH_ZERO; never stored */
};

/* "xxh3", "sha1" or "sha256". */
const char *hash_name(enum hash_kind kind);

/* Hashes `size` bytes block by block into `hashes`; the last block may be short. Blocks of
 * different `nocow_class` never get the same hash. Safe from any thread. */
int hash_blocks(const struct hash_method *method, unsigned nocow_class, const uint8_t *data,
                size_t size, uint64_t *hashes);

/* HASH_XXH3 has two steps. The first is the same on every volume, so an image store can tell a
 * volume which blocks to look for. The second adds the seed. */
uint64_t block_digest(const uint8_t *data, size_t size);
uint64_t hash_of_digest(const struct hash_method *method, unsigned nocow_class, uint64_t digest);

/* A fast 64-bit digest, for the integrity of state files and for change stamps. */
uint64_t checksum(const void *data, size_t size, uint64_t seed);

/* checksum() with a seed of 0, of bytes that come in parts. For one thread at a time. NULL without
 * memory. */
struct checksum_stream *checksum_stream_new(void);
void checksum_stream_free(struct checksum_stream *stream);
void checksum_stream_add(struct checksum_stream *stream, const void *data, size_t size);

/* Gives the checksum, and starts again. */
uint64_t checksum_stream_take(struct checksum_stream *stream);

/* Whether all the bytes are 0. */
bool is_zero(const uint8_t *data, size_t size);
