/* A manifest: the units of one image in order, and where the store has each. What no unit covers
 * is zeros. Whatever is wrong with one gives ERROR_DAMAGED. */
#pragma once

#include "daemon/store/unit.h"

#define MANIFEST_HEADER_SIZE ((size_t)116)
#define MANIFEST_BUFFER_SIZE ((size_t)(64 * KIB))

struct manifest_header {
    uint64_t size;                /* of the image */
    uint64_t data;                /* in its units */
    uint64_t pushed;              /* seconds since 1970 */
    uint64_t length;              /* of the manifest */
    uint8_t content[SHA256_SIZE]; /* of the image's size and its units' offsets and names */
    uint8_t records[SHA256_SIZE]; /* of all that follows the header */
};

/* Gives ERROR_TOO_NEW for a later version. */
int manifest_decode_header(const uint8_t *bytes, size_t size, struct manifest_header *header);

/* Reads or writes one from start to end. */
struct manifest {
    int fd; /* borrowed */
    struct manifest_header header;
    uint64_t position; /* of the last record that was read, for manifest_unit_at() */
    uint64_t next;     /* of the record that follows */
    uint64_t covered, data;
    struct sha256 *content, *records;
    uint64_t buffer_start;
    size_t buffered;
    uint8_t buffer[MANIFEST_BUFFER_SIZE];
};

void manifest_free(struct manifest *manifest);
DEFINE_CLEANUP(struct manifest *, manifest_free)
#define AUTO_MANIFEST CLEANUP(manifest_free_p)

int manifest_open(int fd, struct manifest **opened);

/* Returns 1 and the next unit, or 0 once the whole manifest has proved sound. */
int manifest_next(struct manifest *manifest, struct unit *unit);

/* Reads it all, to prove it sound. */
int manifest_check(int fd, struct manifest_header *header);

/* Reads one record again. Safe from any thread. */
int manifest_unit_at(int fd, uint64_t position, struct unit *unit);

/* `fd` is an empty file. */
int manifest_create(int fd, struct manifest **created);
int manifest_add(struct manifest *manifest, const struct unit *unit);

/* Fills in the header, and writes it. */
int manifest_finish(struct manifest *manifest, uint64_t size, uint64_t pushed);
