/* Verifying a store. Both log what is wrong, as store_explain() does. */
#pragma once

#include "daemon/store/downloader.h"

/* Does all that a pull would, but write. `scratch` is an empty file. */
int audit_image(struct store *store, const char *name, int scratch,
                const struct recipient *recipient, size_t memory);

/* Holds a chunk of a directory against its name. */
int audit_chunk(struct store *store, const uint8_t name[CHUNK_NAME_SIZE]);
