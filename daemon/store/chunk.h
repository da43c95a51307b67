/* The chunk file format: a checksummed table of units, then each unit as one zstd frame. A frame
 * can be fetched and decompressed alone, so a pull needs only HTTP Range requests. */
#pragma once

#include "daemon/store/unit.h"

#define CHUNK_UNITS_MAX ((size_t)1024)
#define CHUNK_TABLE_MAX (24 + CHUNK_UNITS_MAX * (SHA256_SIZE + 6))

struct chunk_table {
    size_t count;
    struct chunk_row {
        uint8_t name[SHA256_SIZE];
        uint32_t size;           /* bytes before compression */
        uint32_t offset, length; /* of its zstd frame in the chunk */
    } rows[CHUNK_UNITS_MAX];
};

/* The location of the unit that a row of that chunk describes. */
struct unit_location chunk_row_location(const uint8_t chunk[CHUNK_NAME_SIZE],
                                        const struct chunk_row *row);

/* The length of a chunk with that table. */
size_t chunk_length(const struct chunk_table *table);

/* Writes the table so that it ends at `frames`, which has CHUNK_TABLE_MAX bytes of room before it,
 * and sets the rows' offsets. Returns the start of the chunk. */
uint8_t *chunk_table_encode(struct chunk_table *table, uint8_t *frames);

/* Decodes the table from the first `size` bytes of a chunk of `length` bytes. Gives ERROR_DAMAGED
 * or ERROR_TOO_NEW. */
int chunk_table_decode(const uint8_t *bytes, size_t size, uint64_t length,
                       struct chunk_table *table);

/* Reads and decodes the table of an open chunk. The frames are not verified. */
int chunk_table_read(int fd, struct chunk_table *table);

struct whole_chunk {
    struct chunk_table table;
    uint8_t bytes[CHUNK_SIZE_MAX];
};

/* Reads a whole chunk. Gives ERROR_DAMAGED if its SHA-256 does not match `name`. */
int chunk_read(int fd, const uint8_t name[CHUNK_NAME_SIZE], struct whole_chunk *chunk);

/* A path relative to the store: "chunks/01/0123...". */
struct chunk_path {
    char text[sizeof("chunks/01/") + 2 * CHUNK_NAME_SIZE];
};

struct chunk_path chunk_path(const uint8_t name[CHUNK_NAME_SIZE]);

/* Parses a chunk's hexadecimal file name. Returns false for any other name. */
bool chunk_parse_name(const char *text, uint8_t name[CHUNK_NAME_SIZE]);
