/* Going through the files of a store that is a directory. */
#pragma once

#include "daemon/store/store.h"

/* Visits each image in the order of their names, until `visit` fails. */
int store_each_image(const struct store *store, int (*visit)(const char *name, void *context),
                     void *context);

/* Visits each chunk, until `visit` fails. */
int store_each_chunk(const struct store *store, int (*visit)(const uint8_t *name, void *context),
                     void *context);

/* Makes all names durable, also those that a killed process has given. */
int store_sync(const struct store *store);

/* Removes the drafts that killed processes have left. It needs STORE_REMOVE. */
int store_remove_tempfiles(const struct store *store);

/* The length of all its chunks and manifests. */
int store_size(const struct store *store, uint64_t *bytes);
