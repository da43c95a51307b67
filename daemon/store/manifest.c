#include "daemon/store/manifest.h"

#include "lib/base/hash.h"
#include "lib/base/io.h"
#include "lib/base/record.h"
#include "lib/base/stop.h"

#define MAGIC "dedupimg"
#define MAGIC_SIZE ((size_t)8)
#define CHECKED_SIZE (MANIFEST_HEADER_SIZE - 8)

/* A record is: first block (5 bytes), size (3), name, chunk, offset (3), length (3), digests. */
#define IDENTITY_SIZE (8 + SHA256_SIZE)
#define RECORD_FIXED_SIZE (IDENTITY_SIZE + CHUNK_NAME_SIZE + 6)
#define RECORD_SIZE_MAX (RECORD_FIXED_SIZE + 8 * UNIT_BLOCKS_MAX)

int manifest_decode_header(const uint8_t *bytes, size_t size, struct manifest_header *header)
{
    if (size < MAGIC_SIZE + 4 || memcmp(bytes, MAGIC, MAGIC_SIZE) != 0)
        return ERROR_DAMAGED;
    struct decoder in = decoder_over(bytes + MAGIC_SIZE, size - MAGIC_SIZE);
    if (get_fixed(&in, 4) > STORE_VERSION)
        return ERROR_TOO_NEW;
    header->size = get_fixed(&in, 8);
    header->data = get_fixed(&in, 8);
    header->pushed = get_fixed(&in, 8);
    header->length = get_fixed(&in, 8);
    get_bytes(&in, header->content, SHA256_SIZE);
    get_bytes(&in, header->records, SHA256_SIZE);
    const uint64_t sum = get_fixed(&in, 8);
    if (in.failed || sum != checksum(bytes, CHECKED_SIZE, 0) || header->size > IMAGE_SIZE_MAX ||
        header->data > header->size || header->length < MANIFEST_HEADER_SIZE ||
        header->length - MANIFEST_HEADER_SIZE >
            divide_up(header->data, STORE_BLOCK) * (RECORD_FIXED_SIZE + 8))
        return ERROR_DAMAGED;
    return 0;
}

static int write_header(int fd, const struct manifest_header *header)
{
    uint8_t bytes[MANIFEST_HEADER_SIZE];
    uint8_t *at = put_fixed(put_bytes(bytes, MAGIC, MAGIC_SIZE), STORE_VERSION, 4);
    at = put_fixed(put_fixed(at, header->size, 8), header->data, 8);
    at = put_fixed(put_fixed(at, header->pushed, 8), header->length, 8);
    at = put_bytes(put_bytes(at, header->content, SHA256_SIZE), header->records, SHA256_SIZE);
    put_fixed(at, checksum(bytes, CHECKED_SIZE, 0), 8);
    return io_write(fd, bytes, sizeof(bytes), 0);
}

/* Returns the size of the record. */
static int decode_unit(const uint8_t *bytes, size_t size, struct unit *unit)
{
    struct decoder in = decoder_over(bytes, size);
    struct unit_location *location = &unit->location;
    unit->offset = get_fixed(&in, 5) * STORE_BLOCK;
    unit->size = (uint32_t)get_fixed(&in, 3);
    get_bytes(&in, unit->name, SHA256_SIZE);
    get_bytes(&in, location->chunk, CHUNK_NAME_SIZE);
    location->offset = (uint32_t)get_fixed(&in, 3);
    location->length = (uint32_t)get_fixed(&in, 3);
    if (unit->size == 0 || unit->size > UNIT_SIZE_MAX || location->length > UNIT_STORED_MAX ||
        location->offset + location->length > CHUNK_SIZE_MAX)
        return ERROR_DAMAGED;
    for (size_t i = 0; i < unit_blocks(unit); i++)
        unit->digests[i] = get_fixed(&in, 8);
    return in.failed ? ERROR_DAMAGED : (int)(in.at - bytes);
}

static size_t encode_unit(const struct unit *unit, uint8_t *bytes)
{
    uint8_t *at = put_fixed(put_fixed(bytes, unit->offset / STORE_BLOCK, 5), unit->size, 3);
    at = put_bytes(put_bytes(at, unit->name, SHA256_SIZE), unit->location.chunk, CHUNK_NAME_SIZE);
    at = put_fixed(put_fixed(at, unit->location.offset, 3), unit->location.length, 3);
    for (size_t i = 0; i < unit_blocks(unit); i++)
        at = put_fixed(at, unit->digests[i], 8);
    return (size_t)(at - bytes);
}

int manifest_create(int fd, struct manifest **created)
{
    AUTO_MANIFEST struct manifest *manifest = calloc(1, sizeof(*manifest));
    if (!manifest)
        return -ENOMEM;
    manifest->fd = fd;
    manifest->next = manifest->buffer_start = MANIFEST_HEADER_SIZE;
    manifest->content = sha256_new();
    manifest->records = sha256_new();
    if (!manifest->content || !manifest->records)
        return -ENOMEM;
    *created = TAKE(manifest);
    return 0;
}

void manifest_free(struct manifest *manifest)
{
    if (!manifest)
        return;
    sha256_free(manifest->content);
    sha256_free(manifest->records);
    free(manifest);
}

int manifest_open(int fd, struct manifest **opened)
{
    AUTO_MANIFEST struct manifest *manifest = NULL;
    uint64_t length = 0;
    TRY(manifest_create(fd, &manifest));
    TRY(io_size(fd, &length));
    TRY(io_read(fd, manifest->buffer, MIN(length, MANIFEST_HEADER_SIZE), 0));
    TRY(manifest_decode_header(manifest->buffer, MIN(length, MANIFEST_HEADER_SIZE),
                               &manifest->header));
    if (length != manifest->header.length)
        return ERROR_DAMAGED;
    *opened = TAKE(manifest);
    return 0;
}

static void account_record(struct manifest *manifest, const struct unit *unit, const uint8_t *bytes,
                           size_t size)
{
    sha256_add(manifest->content, bytes, IDENTITY_SIZE);
    sha256_add(manifest->records, bytes, size);
    manifest->position = manifest->next;
    manifest->next += size;
    manifest->covered = unit->offset + unit->size;
    manifest->data += unit->size;
}

/* Computes the header fields that derive from the records and from `header->size`. */
static int complete_header(struct manifest *manifest, struct manifest_header *header)
{
    const uint64_t size = htole64(header->size);
    header->data = manifest->data;
    header->length = manifest->next;
    sha256_add(manifest->content, &size, sizeof(size));
    TRY(sha256_take(manifest->content, header->content));
    return sha256_take(manifest->records, header->records);
}

int manifest_next(struct manifest *manifest, struct unit *unit)
{
    const struct manifest_header *header = &manifest->header;
    if (manifest->next == header->length) {
        struct manifest_header found = *header;
        TRY(complete_header(manifest, &found));
        return memcmp(&found, header, sizeof(found)) == 0 ? 0 : ERROR_DAMAGED;
    }
    if (MIN(manifest->next + RECORD_SIZE_MAX, header->length) >
        manifest->buffer_start + manifest->buffered) {
        TRY(stop_check());
        manifest->buffer_start = manifest->next;
        manifest->buffered = MIN(header->length - manifest->next, MANIFEST_BUFFER_SIZE);
        TRY(io_read(manifest->fd, manifest->buffer, manifest->buffered, manifest->next));
    }
    const size_t at = manifest->next - manifest->buffer_start;
    const int size = decode_unit(manifest->buffer + at, manifest->buffered - at, unit);
    TRY(size);
    const uint64_t end = unit->offset + unit->size;
    if (unit->offset < manifest->covered || end > header->size ||
        (end % STORE_BLOCK != 0 && end != header->size))
        return ERROR_DAMAGED;
    account_record(manifest, unit, manifest->buffer + at, (size_t)size);
    return 1;
}

int manifest_check(int fd, struct manifest_header *header)
{
    AUTO_MANIFEST struct manifest *manifest = NULL;
    struct unit unit;
    int more;
    TRY(manifest_open(fd, &manifest));
    while ((more = manifest_next(manifest, &unit)) > 0)
        continue;
    *header = manifest->header;
    return more;
}

int manifest_unit_at(int fd, uint64_t position, struct unit *unit)
{
    uint8_t bytes[RECORD_SIZE_MAX];
    const int size = (int)io_read_some(fd, bytes, sizeof(bytes), position);
    TRY(size);
    TRY(decode_unit(bytes, (size_t)size, unit));
    return 0;
}

static int flush(struct manifest *manifest)
{
    TRY(io_write(manifest->fd, manifest->buffer, manifest->buffered, manifest->buffer_start));
    manifest->buffer_start = manifest->next;
    manifest->buffered = 0;
    return 0;
}

int manifest_add(struct manifest *manifest, const struct unit *unit)
{
    if (manifest->buffered + RECORD_SIZE_MAX > MANIFEST_BUFFER_SIZE)
        TRY(flush(manifest));
    uint8_t *bytes = manifest->buffer + manifest->buffered;
    const size_t size = encode_unit(unit, bytes);
    manifest->buffered += size;
    account_record(manifest, unit, bytes, size);
    return 0;
}

int manifest_finish(struct manifest *manifest, uint64_t size, uint64_t pushed)
{
    manifest->header = (struct manifest_header){.size = size, .pushed = pushed};
    TRY(flush(manifest));
    TRY(complete_header(manifest, &manifest->header));
    return write_header(manifest->fd, &manifest->header);
}
