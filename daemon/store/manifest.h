/* The manifest file format: a header, then one record for each unit of an image, in offset order,
 * with its location in the store. Ranges that no unit covers are zeros. Invalid content gives
 * ERROR_DAMAGED. */
#pragma once

#include "daemon/store/unit.h"

#define MANIFEST_HEADER_SIZE ((size_t)116)
#define MANIFEST_BUFFER_SIZE ((size_t)(64 * KIB))

struct manifest_header {
    uint64_t size;                /* of the image */
    uint64_t data;                /* bytes that units cover */
    uint64_t pushed;              /* seconds since 1970 */
    uint64_t length;              /* of the manifest */
    uint8_t content[SHA256_SIZE]; /* SHA-256 of the units' offsets, sizes and names, and `size` */
    uint8_t records[SHA256_SIZE]; /* SHA-256 of all records, so it changes on a repack */
};

/* Decodes and validates a header. Gives ERROR_TOO_NEW for a later format version. */
int manifest_decode_header(const uint8_t *bytes, size_t size, struct manifest_header *header);

/* A sequential reader or writer of a manifest. */
struct manifest {
    int fd; /* borrowed */
    struct manifest_header header;
    uint64_t position; /* file offset of the last record read, for manifest_unit_at() */
    uint64_t next;     /* file offset of the next record */
    uint64_t covered;  /* image offset at which the last unit ends */
    uint64_t data;     /* bytes in the units so far */
    struct sha256 *content, *records;
    uint64_t buffer_start;
    size_t buffered;
    uint8_t buffer[MANIFEST_BUFFER_SIZE];
};

void manifest_free(struct manifest *manifest);
DEFINE_CLEANUP(struct manifest *, manifest_free)
#define AUTO_MANIFEST CLEANUP(manifest_free_p)

/* Starts reading. Validates only the header and the file's length. */
int manifest_open(int fd, struct manifest **opened);

/* Returns 1 and the next unit. At the end, checks both SHA-256 sums and returns 0. */
int manifest_next(struct manifest *manifest, struct unit *unit);

/* Verifies a whole manifest, and gets its header. */
int manifest_check(int fd, struct manifest_header *header);

/* Rereads one record of a verified manifest with pread(). Safe from any thread. */
int manifest_unit_at(int fd, uint64_t position, struct unit *unit);

/* Starts writing to the empty file `fd`. */
int manifest_create(int fd, struct manifest **created);

/* Appends a unit. Units must come in offset order and must not overlap. */
int manifest_add(struct manifest *manifest, const struct unit *unit);

/* Flushes the records and writes the header. Does not call fsync(). */
int manifest_finish(struct manifest *manifest, uint64_t size, uint64_t pushed);
