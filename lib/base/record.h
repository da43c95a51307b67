/* Small files that are written whole: a magic number, a version, a body and a checksum. */
#pragma once

#include "lib/base/codec.h"

struct record_format {
    char magic[8];
    uint32_t version;
};

struct record {
    uint8_t *bytes;
    uint32_t version; /* in which it was written; may be older than the format's */
    struct decoder body;
};

/* Replaces the file atomically, by rename(2). With `durable`, it calls fsync(2) on the file and on
 * the directory. */
int record_save(int dir, const char *name, const struct record_format *format, const void *body,
                size_t size, bool durable);

/* Gives -ENOENT, ERROR_DAMAGED or ERROR_TOO_NEW if it cannot be used. The caller must decode every
 * older version of a record that is read before a migration, or without the volume's lock. */
int record_load(int dir, const char *name, const struct record_format *format,
                struct record *record);

void record_free(struct record *record);
