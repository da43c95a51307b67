/* The copy that a rewrite makes of compressed data. Its size on disk cannot be told from that of
 * the old extent, since blocks differ in how well they compress. So the data is compressed once to
 * price the rewrite. For zstd, that very frame is then written. zlib and LZO are left to the
 * kernel, and zstd only predicts their sizes. */
#pragma once

#include "lib/fs/fs.h"

/* Working memory, with the last frame. One serves all the copies of a pass. */
struct encoder;

struct encoder *encoder_new(void);
void encoder_free(struct encoder *encoder);

/* Set the first five members, and leave the others zero. */
struct compressed_copy {
    struct encoder *encoder;
    const struct fs *fs;
    enum compression compression;
    int fd;          /* of the copy, or -1 to measure only */
    uint64_t offset; /* where the next extent goes */

    uint64_t disk_size;
    uint8_t *data; /* of the next extent */
    size_t size;
    bool is_left_to_kernel; /* some data, so `disk_size` is a prediction */
};

/* Gives where to put up to `*size` more bytes, and lowers that to the room. They count as added. */
int compressed_copy_extend(struct compressed_copy *copy, size_t *size, uint8_t **place);

/* Writes what is left. `disk_size` of a copy that is written is then the filesystem's figure. */
int compressed_copy_finish(struct compressed_copy *copy);

void compressed_copy_free(struct compressed_copy *copy);
