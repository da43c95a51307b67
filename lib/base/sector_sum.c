#include "lib/base/sector_sum.h"

#include "lib/base/codec.h"
#include "lib/base/sha256.h"

#include <isa-l/crc.h>
#include <sodium/core.h>
#include <sodium/crypto_generichash_blake2b.h>
#include <xxhash.h>

static int sum_sector(enum sum_type type, struct sha256 *sha, const uint8_t *data, size_t size,
                      uint64_t *sum)
{
    uint8_t digest[SHA256_SIZE];
    if (type == SUM_CRC32C || type == SUM_XXHASH) {
        *sum = type == SUM_CRC32C ? ~crc32_iscsi((uint8_t *)data, (int)size, UINT32_MAX)
                                  : XXH64(data, size, 0);
        return 0;
    }
    if (type == SUM_BLAKE2) {
        crypto_generichash_blake2b(digest, sizeof(digest), data, size, NULL, 0);
    } else {
        sha256_add(sha, data, size);
        TRY(sha256_take(sha, digest));
    }
    struct decoder in = decoder_over(digest, sizeof(digest));
    *sum = get_fixed(&in, sizeof(*sum));
    return 0;
}

int sum_sectors(enum sum_type type, size_t sector_size, const uint8_t *data, size_t size,
                uint64_t *sums)
{
    CLEANUP(sha256_free_p) struct sha256 *sha = type == SUM_SHA256 ? sha256_new() : NULL;
    if (type == SUM_SHA256 && !sha)
        return -ENOMEM;
    if (type == SUM_BLAKE2 && sodium_init() < 0) /* it chooses the code for this processor */
        return -ENOPKG;
    const size_t whole = align_down(size, sector_size);
    for (size_t at = 0; at < whole; at += sector_size)
        TRY(sum_sector(type, sha, data + at, sector_size, sums++));
    if (whole == size)
        return 0;
    uint8_t padded[SECTOR_SIZE_MAX];
    memcpy(padded, data + whole, size - whole);
    memset(padded + size - whole, 0, sector_size - (size - whole));
    return sum_sector(type, sha, padded, sector_size, sums);
}
