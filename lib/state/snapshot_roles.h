/* Works out how the members of a family relate to each other and to the paths of a pass: the
 * members of struct snapshot from `is_served` on. Private to snapshots.c. */
#pragma once

#include "lib/state/snapshots.h"

/* Sets `parent`. */
int snapshot_roles_find_parents(struct snapshots *snapshots);

/* Sets the others. It needs the families. `fd` is the top of the volume. */
int snapshot_roles_assign(struct snapshots *snapshots, int fd);
