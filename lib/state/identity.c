#include "lib/state/identity.h"

#include "lib/base/record.h"
#include "lib/config/settings.h"
#include "lib/state/schema.h"

#define IDENTITY_SIZE (sizeof(uuid_t) + 13)

static struct record_format identity_format(void)
{
    return (struct record_format){"dedupvol", state_version()};
}

static void encode_identity(const struct identity *identity, uint8_t body[IDENTITY_SIZE])
{
    uint8_t *at = put_bytes(body, identity->uuid, sizeof(uuid_t));
    at = put_fixed(at, identity->method.kind, 1);
    at = put_fixed(at, identity->method.block_size, 4);
    put_fixed(at, identity->method.seed, 8);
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
    if (record.body.failed || kind >= HASH_KINDS || block_size < BLOCK_SIZE_MIN ||
        block_size > BLOCK_SIZE_MAX || !powerof2(block_size))
        return ERROR_DAMAGED;
    identity->method = (struct hash_method){
        .kind = (enum hash_kind)kind, .block_size = (uint32_t)block_size, .seed = seed};
    identity->version = record.version;
    return 0;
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
    uint8_t body[IDENTITY_SIZE];
    encode_identity(identity, body);
    const struct record_format format = identity_format();
    return record_save(state, IDENTITY_FILE, &format, body, sizeof(body), true);
}

uint64_t identity_digest(const struct identity *identity)
{
    uint8_t body[IDENTITY_SIZE];
    encode_identity(identity, body);
    return checksum(body, sizeof(body), 0) | 1;
}
