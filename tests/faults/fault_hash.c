/* With FAULT_HASH_BITS set, a block's hash has only so many bits. */
#include <stdlib.h>

#include "lib/base/hash.h"

__typeof__(hash_blocks) real_hash_blocks __asm__("__real_hash_blocks");
__typeof__(hash_blocks) faulty_hash_blocks __asm__("__wrap_hash_blocks");
__typeof__(hash_of_digest) real_hash_of_digest __asm__("__real_hash_of_digest");
__typeof__(hash_of_digest) faulty_hash_of_digest __asm__("__wrap_hash_of_digest");
__typeof__(hash_of_sums) real_hash_of_sums __asm__("__real_hash_of_sums");
__typeof__(hash_of_sums) faulty_hash_of_sums __asm__("__wrap_hash_of_sums");

/* The lowest bits keep their meaning, and the result stays above HASH_ZERO. */
static uint64_t weaken(uint64_t hash)
{
    const char *bits = getenv("FAULT_HASH_BITS");
    if (!bits || hash <= HASH_ZERO)
        return hash;
    const unsigned long dropped = HASH_BITS - strtoul(bits, NULL, 10);
    return hash >> dropped << dropped | 2 * HASH_PRIVATE | (hash & 1);
}

int faulty_hash_blocks(const struct hash_method *method, unsigned nocow_class, const uint8_t *data,
                       size_t size, uint64_t *hashes)
{
    const int result = real_hash_blocks(method, nocow_class, data, size, hashes);
    for (size_t i = 0; result == 0 && i * method->block_size < size; i++)
        hashes[i] = weaken(hashes[i]);
    return result;
}

uint64_t faulty_hash_of_digest(const struct hash_method *method, unsigned nocow_class,
                               uint64_t digest)
{
    return weaken(real_hash_of_digest(method, nocow_class, digest));
}

uint64_t faulty_hash_of_sums(const struct hash_method *method, unsigned nocow_class,
                             const uint64_t *sums, size_t size)
{
    return weaken(real_hash_of_sums(method, nocow_class, sums, size));
}
