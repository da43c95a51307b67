/* Block hashes and checksums. */
#pragma once

#include "lib/base/sector_sum.h"

/* These values are stored in the volume's state. */
enum hash_kind {
    HASH_XXH3,
    HASH_SHA1,
    HASH_SHA256,
    /* Derived from btrfs's checksums, in the order of enum sum_type. */
    HASH_BTRFS_CRC32C,
    HASH_BTRFS_XXHASH,
    HASH_BTRFS_SHA256,
    HASH_BTRFS_BLAKE2,
    HASH_KINDS,
};

static inline bool hash_is_from_sums(enum hash_kind kind)
{
    return kind >= HASH_BTRFS_CRC32C;
}

static inline enum sum_type hash_sum_type(enum hash_kind kind)
{
    return (enum sum_type)(kind - HASH_BTRFS_CRC32C);
}

static inline enum hash_kind hash_kind_of_sums(enum sum_type type)
{
    return (enum hash_kind)(HASH_BTRFS_CRC32C + type);
}

/* Whether anyone can write down a block that has a given hash. */
static inline bool hash_is_forgeable(enum hash_kind kind)
{
    return kind == HASH_BTRFS_CRC32C || kind == HASH_BTRFS_XXHASH;
}

/* A block's hash is cut to 53 bits. In 1 TiB of distinct blocks about 16 pairs collide, and each
 * costs one FIDEDUPERANGE that finds a difference. The two lowest values have a meaning of their
 * own. */
#define HASH_BITS 53
#define HASH_LIMIT (UINT64_C(1) << HASH_BITS)
#define HASH_NONE UINT64_C(0) /* a hole, or a block that is not indexed */
#define HASH_ZERO UINT64_C(1) /* a full block of zeros */

#define HASH_PRIVATE UINT64_C(2) /* a bit that no hash has: see lib/state/domain.h */

/* With crc32c, this bit tells the *weak* hashes: those of one whole sector. They have only 2^32
 * values, so among N blocks a new one meets a false match with a probability of N / 2^32. */
#define HASH_WEAK UINT64_C(4)

/* The bits above these are spread evenly. */
#define HASH_FLAG_BITS 3

/* Up to so many blocks, or 16 GiB, that is below 0.1%. */
#define WEAK_BLOCKS_MAX (UINT64_C(1) << 22)

struct hash_method {
    enum hash_kind kind;
    uint32_t block_size;
    uint64_t seed;
    bool hashes_zeros; /* like any other block, instead of giving HASH_ZERO; never stored */

    /* For hash_is_from_sums(): see hash_method_set_sector_size(). */
    uint32_t sector_size;
    uint64_t sum_of_zeros;
};

/* Completes a method whose kind is set. */
int hash_method_set_sector_size(struct hash_method *method, uint32_t sector_size);

/* HASH_WEAK if the method has weak hashes, else 0. */
static inline uint64_t hash_weak_bit(const struct hash_method *method)
{
    return method->kind == HASH_BTRFS_CRC32C && method->block_size == method->sector_size
               ? HASH_WEAK
               : 0;
}

/* Such as "xxh3" or "btrfs-crc32c". */
const char *hash_name(enum hash_kind kind);

/* Hashes `size` bytes block by block into `hashes`; the last block may be short. Blocks of
 * different `nocow_class` never get the same hash, and only zeros get HASH_ZERO. Safe from any
 * thread. */
int hash_blocks(const struct hash_method *method, unsigned nocow_class, const uint8_t *data,
                size_t size, uint64_t *hashes);

/* The hash of a block of `size` bytes from the sums of its sectors. It is that of hash_blocks(),
 * except that any block with the sums of zeros gets HASH_ZERO. */
uint64_t hash_of_sums(const struct hash_method *method, unsigned nocow_class, const uint64_t *sums,
                      size_t size);

/* The *second hash* of a block, from SHA-256 with the seed. A block is listed under it once it has
 * collided with another, so that it still meets its true copies. */
int hash_block_again(const struct hash_method *method, unsigned nocow_class, const uint8_t *data,
                     size_t size, uint64_t *hash);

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
