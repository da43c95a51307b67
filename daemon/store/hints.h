/* Hint files. A manifest has the XXH3 of each block, which a volume that goes by btrfs's checksums
 * cannot look up. So each image has one more file for each type of checksum, with the sums of its
 * units' blocks in the manifest's order.
 *
 * They are named by the image's digest and never change. An image is whole without them, and a
 * wrong sum costs only a clone that is then overwritten. */
#pragma once

#include "daemon/store/store.h"
#include "lib/base/sector_sum.h"

#define HINTS_DIRECTORY "hints"

struct hints_path {
    char text[sizeof(HINTS_DIRECTORY "/xxhash-") + 2 * CHUNK_NAME_SIZE];
};

struct hints_path hints_path(const struct manifest_header *image, enum sum_type type);

/* Gives the start of the image's digest. Returns false if it is not the name of a hint file. */
bool hints_parse_name(const char *name, uint8_t digest[CHUNK_NAME_SIZE]);

/* The size of the file. */
uint64_t hints_length(const struct manifest_header *image, enum sum_type type);

/* Sums a range of an image into `spool`, a sparse temporary file. Safe from any thread. */
int hints_spool(int spool, uint64_t offset, const uint8_t *data, size_t size);

/* Writes the image's hint files from a spool that has all its units, and adds their size to
 * `*bytes`. */
int hints_publish(const struct store *store, int manifest_fd, int spool, uint64_t *bytes);

/* Verifies a whole hint file. Gives ERROR_DAMAGED or ERROR_TOO_NEW. */
int hints_check(int fd, const struct manifest_header *image, enum sum_type type);

/* Reads the sums of a unit from a verified file. `before` is the size of the units before it. */
int hints_read(int fd, enum sum_type type, uint64_t before, const struct unit *unit,
               uint64_t *sums);
