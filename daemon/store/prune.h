/* Freeing what no image of a store needs. */
#pragma once

#include "daemon/store/store.h"

/* Removes the named images, and then all units that no other has. The rest of a chunk that loses
 * some is packed anew, and manifests that name it are replaced before it goes. Changes nothing if a
 * name is unknown or a manifest that stays is damaged. It needs STORE_REMOVE, and logs any error
 * but -ENOMEM and -ECANCELED. */
int prune_store(struct store *store, char *const *names, size_t count);
