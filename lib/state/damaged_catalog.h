/* The last catalog that was found damaged. It is kept with its journal for debugging, and dedupd
 * never reads it. To keep or discard one, close the catalog and hold the volume's lock with
 * LOCK_EX. */
#pragma once

#include "lib/base/log.h"
#include "lib/state/volume_paths.h"

#define DAMAGED_CATALOG_FILE "catalog.damaged.db"

/* Renames the catalog, replacing one that was kept before, and logs its new name. */
int damaged_catalog_keep(const struct volume_paths *paths);

/* Removes the catalog instead, for a temporary copy of the state. */
int damaged_catalog_discard(const struct volume_paths *paths);

/* Logs the name and size of the kept catalog, if there is one. */
void damaged_catalog_mention(const struct volume_paths *paths, enum log_level level);
