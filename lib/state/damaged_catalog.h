/* The last catalog that was found damaged, kept with its journal for whoever wants to learn why.
 * Nothing reads it. The catalog must be closed and the volume's lock held alone to change it. */
#pragma once

#include "lib/base/log.h"
#include "lib/state/volume_paths.h"

#define DAMAGED_CATALOG_FILE "catalog.damaged.db"

/* Renames the catalog, over one that was kept before, and logs where it is now. */
int damaged_catalog_keep(const struct volume_paths *paths);

/* Removes the catalog instead, for a temporary copy of the state. */
int damaged_catalog_discard(const struct volume_paths *paths);

/* Logs where the kept one is and how large, if there is one. */
void damaged_catalog_mention(const struct volume_paths *paths, enum log_level level);
