/* Copies a volume's state into a temporary one. The arenas are not copied, but borrowed. */
#pragma once

#include "lib/state/volume.h"

/* Copies the identity, the catalog, the list of unshared files, the write logs and the index from
 * `volume->home` into the volume's empty state. The caller holds the volume's lock there with
 * LOCK_EX. */
int state_copy(struct volume *volume);
