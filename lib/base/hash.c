#include "lib/base/hash.h"

#include <endian.h>
#include <openssl/evp.h>
#include <string.h>
#include <xxhash.h>
#if defined(__x86_64__) && __has_include(<xxh_x86dispatch.h>)
/* Without this header the shared library stays with SSE2, at less than half the speed. */
#include <xxh_x86dispatch.h>
#endif

/* In a block of the largest size, which is 1 MiB. */
#define SECTORS_MAX (MIB / SECTOR_SIZE_MIN)

DEFINE_CLEANUP(EVP_MD *, EVP_MD_free)
DEFINE_CLEANUP(EVP_MD_CTX *, EVP_MD_CTX_free)

const char *hash_name(enum hash_kind kind)
{
    static const char *const names[HASH_KINDS] = {
        "xxh3", "sha1", "sha256", "btrfs-crc32c", "btrfs-xxhash", "btrfs-sha256", "btrfs-blake2"};
    return names[kind];
}

uint64_t checksum(const void *data, size_t size, uint64_t seed)
{
    return XXH3_64bits_withSeed(data, size, seed);
}

struct checksum_stream *checksum_stream_new(void)
{
    XXH3_state_t *state = XXH3_createState();
    if (state)
        XXH3_64bits_reset(state);
    return (struct checksum_stream *)state;
}

void checksum_stream_free(struct checksum_stream *stream)
{
    XXH3_freeState((XXH3_state_t *)stream);
}

void checksum_stream_add(struct checksum_stream *stream, const void *data, size_t size)
{
    XXH3_64bits_update((XXH3_state_t *)stream, data, size);
}

uint64_t checksum_stream_take(struct checksum_stream *stream)
{
    const uint64_t sum = XXH3_64bits_digest((XXH3_state_t *)stream);
    XXH3_64bits_reset((XXH3_state_t *)stream);
    return sum;
}

bool is_zero(const uint8_t *data, size_t size)
{
    return size == 0 || (data[0] == 0 && memcmp(data, data + 1, size - 1) == 0);
}

/* Cuts a digest to HASH_BITS and avoids the reserved values. The lowest bit is the NOCOW class. */
static uint64_t to_block_hash(uint64_t digest, unsigned nocow_class)
{
    const uint64_t hash = ((digest % HASH_LIMIT) & ~(HASH_PRIVATE | 1)) | nocow_class;
    return hash > HASH_ZERO ? hash : hash + 2 * HASH_PRIVATE;
}

uint64_t block_digest(const uint8_t *data, size_t size)
{
    return checksum(data, size, 0);
}

uint64_t hash_of_digest(const struct hash_method *method, unsigned nocow_class, uint64_t digest)
{
    const uint64_t bytes = htole64(digest);
    return to_block_hash(checksum(&bytes, sizeof(bytes), method->seed), nocow_class);
}

/* The seed goes in first, so that nobody can choose data whose hashes all fall into one shard. */
static int digest_evp(EVP_MD_CTX *context, const EVP_MD *algorithm, uint64_t seed,
                      const uint8_t *data, size_t size, uint64_t *digest)
{
    uint8_t full[EVP_MAX_MD_SIZE];
    const uint64_t salt = htole64(seed);
    if (!EVP_DigestInit_ex(context, algorithm, NULL) ||
        !EVP_DigestUpdate(context, &salt, sizeof(salt)) || !EVP_DigestUpdate(context, data, size) ||
        !EVP_DigestFinal_ex(context, full, NULL))
        return -ENOMEM;
    memcpy(digest, full, sizeof(*digest));
    *digest = le64toh(*digest);
    return 0;
}

/* Sets HASH_WEAK as `is_weak` says, if the method has that bit. */
static uint64_t with_weakness(const struct hash_method *method, uint64_t hash, bool is_weak)
{
    const uint64_t weak = hash_weak_bit(method);
    hash = is_weak ? hash | weak : hash & ~weak;
    return hash > HASH_ZERO ? hash : hash + 2 * HASH_WEAK;
}

int hash_block_again(const struct hash_method *method, unsigned nocow_class, const uint8_t *data,
                     size_t size, uint64_t *hash)
{
    CLEANUP(EVP_MD_free_p) EVP_MD *algorithm = EVP_MD_fetch(NULL, hash_name(HASH_SHA256), NULL);
    CLEANUP(EVP_MD_CTX_free_p) EVP_MD_CTX *context = EVP_MD_CTX_new();
    if (!algorithm || !context)
        return algorithm ? -ENOMEM : -ENOPKG;
    TRY(digest_evp(context, algorithm, ~method->seed, data, size, hash));
    *hash = with_weakness(method, to_block_hash(*hash, nocow_class), false);
    return 0;
}

int hash_method_set_sector_size(struct hash_method *method, uint32_t sector_size)
{
    if (!hash_is_from_sums(method->kind))
        return 0;
    method->sector_size = sector_size;
    return sum_sectors(hash_sum_type(method->kind), sector_size, &(uint8_t){0}, 1,
                       &method->sum_of_zeros);
}

uint64_t hash_of_sums(const struct hash_method *method, unsigned nocow_class, const uint64_t *sums,
                      size_t size)
{
    const bool is_whole = size == method->block_size;
    bool is_zeros = is_whole && !method->hashes_zeros;
    uint64_t digest = method->seed + size;
    for (size_t at = 0; at < size; at += method->sector_size, sums++) {
        const uint64_t bytes = htole64(*sums);
        digest = checksum(&bytes, sizeof(bytes), digest);
        is_zeros &= *sums == method->sum_of_zeros;
    }
    return is_zeros ? HASH_ZERO
                    : with_weakness(method, to_block_hash(digest, nocow_class), is_whole);
}

static int hash_by_sums(const struct hash_method *method, unsigned nocow_class, const uint8_t *data,
                        size_t size, uint64_t *hashes)
{
    for (size_t at = 0; at < size; at += method->block_size, hashes++) {
        const size_t length = MIN(size - at, method->block_size);
        uint64_t sums[SECTORS_MAX];
        TRY(sum_sectors(hash_sum_type(method->kind), method->sector_size, data + at, length, sums));
        *hashes = hash_of_sums(method, nocow_class, sums, length);
        if (*hashes == HASH_ZERO && !is_zero(data + at, length))
            TRY(hash_block_again(method, nocow_class, data + at, length, hashes));
    }
    return 0;
}

int hash_blocks(const struct hash_method *method, unsigned nocow_class, const uint8_t *data,
                size_t size, uint64_t *hashes)
{
    if (hash_is_from_sums(method->kind))
        return hash_by_sums(method, nocow_class, data, size, hashes);
    CLEANUP(EVP_MD_free_p) EVP_MD *algorithm = NULL;
    CLEANUP(EVP_MD_CTX_free_p) EVP_MD_CTX *context = NULL;
    if (method->kind != HASH_XXH3) {
        algorithm = EVP_MD_fetch(NULL, hash_name(method->kind), NULL);
        context = EVP_MD_CTX_new();
        if (!algorithm || !context)
            return algorithm ? -ENOMEM : -ENOPKG;
    }
    for (size_t at = 0; at < size; at += method->block_size, hashes++) {
        const size_t length = MIN(size - at, method->block_size);
        uint64_t digest = 0;
        if (length == method->block_size && !method->hashes_zeros && is_zero(data + at, length)) {
            *hashes = HASH_ZERO;
            continue;
        }
        if (algorithm)
            TRY(digest_evp(context, algorithm, method->seed, data + at, length, &digest));
        *hashes = algorithm ? to_block_hash(digest, nocow_class)
                            : hash_of_digest(method, nocow_class, block_digest(data + at, length));
    }
    return 0;
}
