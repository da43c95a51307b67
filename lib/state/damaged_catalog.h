/* The last catalog that was found damaged, kept with its journal for whoever wants to learn why.
 * Nothing reads it. The catalog must be closed and the volume's lock held alone to change it. */
#pragma once

#include "lib/state/site.h"

#define DAMAGED_CATALOG_FILE "catalog.damaged.db"

/* Renames the catalog, over one that was kept before, and logs where it is now. */
int damaged_catalog_keep(const struct site *site);

/* Removes the catalog instead. */
int damaged_catalog_discard(const struct site *site);

/* Removes the kept one, with a warning, if there is too little space for a new one beside it. */
int damaged_catalog_free_space(const struct site *site);

/* Logs where it is, if there is one. */
void damaged_catalog_mention(const struct site *site);
