/* `dedupctl image verify`: checks the images and chunks of a store, and `hint` completes them.
 * Errors are logged through store_explain(). */
#pragma once

#include "daemon/store/downloader.h"

/* Fetches, decompresses and verifies every unit of an image, as a pull does, and passes the data to
 * the callbacks. `scratch` is an empty file that receives the manifest. Hint files may be missing.
 */
int audit_image(struct store *store, const char *name, int scratch,
                const struct download_callbacks *callbacks, size_t memory);

/* Checks a chunk's SHA-256 against its name. The store must be a directory. */
int audit_chunk(struct store *store, const uint8_t name[CHUNK_NAME_SIZE]);

/* Returns 1 if it has written the image's hint files, since one was missing or damaged, and adds
 * their size to `*bytes`. It verifies the image as it goes. The store is a directory. */
int audit_add_hints(struct store *store, const char *name,
                    const struct download_callbacks *callbacks, size_t memory, uint64_t *bytes);
