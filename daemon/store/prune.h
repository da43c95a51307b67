/* `dedupctl image remove`: deletes images, and garbage-collects the units of a store. */
#pragma once

#include "daemon/store/store.h"

/* Removes the named images, then every unit that no remaining image refers to. The live units of a
 * partly used chunk are repacked into new chunks. Changes nothing if a name is unknown or a
 * remaining manifest is damaged. The store must be open with STORE_REMOVE. Logs any error but
 * -ENOMEM and -ECANCELED. */
int prune_store(struct store *store, char *const *names, size_t count);
