#include "lib/base/record.h"

#include "lib/base/hash.h"
#include "lib/base/io.h"

#define HEADER_SIZE ((size_t)12)
#define CHECKSUM_SIZE ((size_t)8)
#define RECORD_SIZE_MAX MIB

int record_save(int dir, const char *name, const struct record_format *format, const void *body,
                size_t size, bool durable)
{
    AUTO_FREE uint8_t *bytes = malloc(HEADER_SIZE + size + CHECKSUM_SIZE);
    if (!bytes)
        return -ENOMEM;
    uint8_t *at = put_bytes(bytes, format->magic, sizeof(format->magic));
    at = put_fixed(at, format->version, 4);
    at = put_bytes(at, body, size);
    at = put_fixed(at, checksum(bytes, HEADER_SIZE + size, 0), CHECKSUM_SIZE);
    return io_replace(dir, name, bytes, (size_t)(at - bytes), durable);
}

int record_load(int dir, const char *name, const struct record_format *format,
                struct record *record)
{
    size_t size = 0;
    TRY(io_load(dir, name, RECORD_SIZE_MAX, &record->bytes, &size));
    if (size < HEADER_SIZE + CHECKSUM_SIZE)
        return ERROR_DAMAGED;
    size -= CHECKSUM_SIZE;
    struct decoder trailer = decoder_over(record->bytes + size, CHECKSUM_SIZE);
    if (get_fixed(&trailer, CHECKSUM_SIZE) != checksum(record->bytes, size, 0) ||
        memcmp(record->bytes, format->magic, sizeof(format->magic)) != 0)
        return ERROR_DAMAGED;
    record->body =
        decoder_over(record->bytes + sizeof(format->magic), size - sizeof(format->magic));
    record->version = (uint32_t)get_fixed(&record->body, 4);
    return record->version > format->version ? ERROR_TOO_NEW : 0;
}

void record_free(struct record *record)
{
    free(TAKE(record->bytes));
}
