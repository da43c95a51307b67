#include "lib/state/identity.h"

#include "lib/base/record.h"
#include "lib/config/settings.h"
#include "lib/state/schema.h"

#define IDENTITY_SIZE_MAX (sizeof(uuid_t) + 17)

static struct record_format identity_format(void)
{
    return (struct record_format){"dedupvol", state_version()};
}

/* Returns the size. */
static size_t encode_identity(const struct identity *identity, uint8_t body[IDENTITY_SIZE_MAX])
{
    uint8_t *at = put_bytes(body, identity->uuid, sizeof(uuid_t));
    at = put_fixed(at, identity->method.kind, 1);
    at = put_fixed(at, identity->method.block_size, 4);
    at = put_fixed(at, identity->method.seed, 8);
    if (hash_is_from_sums(identity->method.kind))
        at = put_fixed(at, identity->method.sector_size, 4);
    return (size_t)(at - body);
}

int identity_load(int state, struct identity *identity)
{
    CLEANUP(record_free) struct record record = {0};
    const struct record_format format = identity_format();
    TRY(record_load(state, IDENTITY_FILE, &format, &record));
    get_bytes(&record.body, identity->uuid, sizeof(uuid_t));
    const uint64_t kind = get_fixed(&record.body, 1);
    const uint64_t block_size = get_fixed(&record.body, 4);
    const uint64_t seed = get_fixed(&record.body, 8);
    const uint64_t sector_size =
        hash_is_from_sums((enum hash_kind)kind) ? get_fixed(&record.body, 4) : SECTOR_SIZE_MIN;
    if (sector_size < SECTOR_SIZE_MIN || sector_size > MIN(block_size, SECTOR_SIZE_MAX) ||
        !powerof2(sector_size) || record.body.failed || kind >= HASH_KINDS ||
        block_size < BLOCK_SIZE_MIN || block_size > BLOCK_SIZE_MAX || !powerof2(block_size))
        return ERROR_DAMAGED;
    identity->method = (struct hash_method){
        .kind = (enum hash_kind)kind, .block_size = (uint32_t)block_size, .seed = seed};
    identity->version = record.version;
    return hash_method_set_sector_size(&identity->method, (uint32_t)sector_size);
}

int identity_is_outdated(int state)
{
    struct identity identity;
    const int result = identity_load(state, &identity);
    if (result < 0)
        return result == -ENOENT || result == ERROR_DAMAGED ? 0 : result;
    return identity.version < state_version();
}

int identity_save(int state, const struct identity *identity)
{
    uint8_t body[IDENTITY_SIZE_MAX];
    const size_t size = encode_identity(identity, body);
    const struct record_format format = identity_format();
    return record_save(state, IDENTITY_FILE, &format, body, size, true);
}

uint64_t identity_digest(const struct identity *identity)
{
    uint8_t body[IDENTITY_SIZE_MAX];
    const size_t size = encode_identity(identity, body);
    return checksum(body, size, 0) | 1;
}
