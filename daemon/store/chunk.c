#include "daemon/store/chunk.h"

#include "lib/base/hash.h"
#include "lib/base/io.h"
#include "lib/base/record.h"
#include "lib/base/text.h"

#include <stdio.h>

#define MAGIC "dedupchk"
#define MAGIC_SIZE ((size_t)8)

/* The table is: magic, version (4 bytes), count (4), rows, checksum (8). A row is: name, size (3),
 * length (3). */
static size_t table_size(size_t count)
{
    return 24 + count * (SHA256_SIZE + 6);
}

struct unit_location chunk_row_location(const uint8_t chunk[CHUNK_NAME_SIZE],
                                        const struct chunk_row *row)
{
    struct unit_location location = {.offset = row->offset, .length = row->length};
    memcpy(location.chunk, chunk, CHUNK_NAME_SIZE);
    return location;
}

size_t chunk_length(const struct chunk_table *table)
{
    size_t length = table_size(table->count);
    for (size_t i = 0; i < table->count; i++)
        length += table->rows[i].length;
    return length;
}

static void set_offsets(struct chunk_table *table)
{
    uint32_t offset = (uint32_t)table_size(table->count);
    for (size_t i = 0; i < table->count; offset += table->rows[i++].length)
        table->rows[i].offset = offset;
}

uint8_t *chunk_table_encode(struct chunk_table *table, uint8_t *frames)
{
    uint8_t *start = frames - table_size(table->count);
    uint8_t *at = put_fixed(put_fixed(put_bytes(start, MAGIC, MAGIC_SIZE), STORE_VERSION, 4),
                            table->count, 4);
    for (const struct chunk_row *row = table->rows; row < table->rows + table->count; row++)
        at = put_fixed(put_fixed(put_bytes(at, row->name, SHA256_SIZE), row->size, 3), row->length,
                       3);
    put_fixed(at, checksum(start, (size_t)(at - start), 0), 8);
    set_offsets(table);
    return start;
}

int chunk_table_decode(const uint8_t *bytes, size_t size, uint64_t length,
                       struct chunk_table *table)
{
    if (size < table_size(0) || memcmp(bytes, MAGIC, MAGIC_SIZE) != 0)
        return ERROR_DAMAGED;
    struct decoder in = decoder_over(bytes + MAGIC_SIZE, size - MAGIC_SIZE);
    if (get_fixed(&in, 4) > STORE_VERSION)
        return ERROR_TOO_NEW;
    const uint64_t count = get_fixed(&in, 4);
    if (count > CHUNK_UNITS_MAX || size < table_size(count) || length > CHUNK_SIZE_MAX)
        return ERROR_DAMAGED;
    table->count = count;
    for (struct chunk_row *row = table->rows; row < table->rows + count; row++) {
        get_bytes(&in, row->name, SHA256_SIZE);
        row->size = (uint32_t)get_fixed(&in, 3);
        row->length = (uint32_t)get_fixed(&in, 3);
        if (row->size > UNIT_SIZE_MAX || row->length > UNIT_STORED_MAX)
            return ERROR_DAMAGED;
    }
    if (get_fixed(&in, 8) != checksum(bytes, table_size(count) - 8, 0) ||
        chunk_length(table) != length)
        return ERROR_DAMAGED;
    set_offsets(table);
    return 0;
}

int chunk_table_read(int fd, struct chunk_table *table)
{
    uint8_t bytes[CHUNK_TABLE_MAX];
    uint64_t length = 0;
    TRY(io_size(fd, &length));
    TRY(io_read(fd, bytes, MIN(length, sizeof(bytes)), 0));
    return chunk_table_decode(bytes, MIN(length, sizeof(bytes)), length, table);
}

int chunk_read(int fd, const uint8_t name[CHUNK_NAME_SIZE], struct whole_chunk *chunk)
{
    CLEANUP(sha256_free_p) struct sha256 *sha = sha256_new();
    TRY(sha ? chunk_table_read(fd, &chunk->table) : -ENOMEM);
    const size_t length = chunk_length(&chunk->table);
    TRY(io_read(fd, chunk->bytes, length, 0));
    sha256_add(sha, chunk->bytes, length);
    const int matches = sha256_matches(sha, name, CHUNK_NAME_SIZE);
    return matches == 0 ? ERROR_DAMAGED : MIN(matches, 0);
}

struct chunk_path chunk_path(const uint8_t name[CHUNK_NAME_SIZE])
{
    struct chunk_path path;
    const int used = snprintf(path.text, sizeof(path.text), "chunks/%02x/", name[0]);
    text_hex(path.text + used, name, CHUNK_NAME_SIZE);
    return path;
}

bool chunk_parse_name(const char *text, uint8_t name[CHUNK_NAME_SIZE])
{
    if (strspn(text, "0123456789abcdef") != 2 * CHUNK_NAME_SIZE || text[2 * CHUNK_NAME_SIZE])
        return false;
    for (size_t i = 0; i < CHUNK_NAME_SIZE; i++)
        name[i] = (uint8_t)strtoul((char[]){text[2 * i], text[2 * i + 1], '\0'}, NULL, 16);
    return true;
}
