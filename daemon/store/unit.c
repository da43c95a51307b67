#include "daemon/store/unit.h"

#include "lib/base/hash.h"

#define UNIT_BLOCKS_MEAN 8

/* A block that equals its predecessor is no boundary. Otherwise one repeated block could be cut
 * into many tiny units. */
bool unit_ends(const uint64_t *digests, size_t count)
{
    const uint64_t last = digests[count - 1];
    return count == UNIT_BLOCKS_MAX ||
           (count > 1 && last != digests[count - 2] && last % (UNIT_BLOCKS_MEAN - 1) == 0);
}

int unit_matches(const struct unit *unit, const uint8_t *data, struct sha256 *sha)
{
    for (size_t at = 0; at < unit->size; at += STORE_BLOCK)
        if (block_digest(data + at, MIN(unit->size - at, STORE_BLOCK)) !=
            unit->digests[at / STORE_BLOCK])
            return 0;
    sha256_add(sha, data, unit->size);
    return sha256_matches(sha, unit->name, SHA256_SIZE);
}
