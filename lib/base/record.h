/* Small files that are written whole: a magic number, a version, a body and a checksum. */
#pragma once

#include "lib/base/codec.h"

struct record_format {
    char magic[8];
    uint32_t version;
};

struct record {
    uint8_t *bytes;
    struct decoder body;
};

/* Replaces the file in one step. */
int record_save(int dir, const char *name, const struct record_format *format, const void *body,
                size_t size, bool durable);

/* Gives -ENOENT, ERROR_DAMAGED or ERROR_TOO_NEW if it cannot be used. */
int record_load(int dir, const char *name, const struct record_format *format,
                struct record *record);

void record_free(struct record *record);
