/* States that are not where they belong. One that was made for a single mount is renamed to the top
 * of the whole volume. One that a backup has brought from another filesystem is dropped.
 *
 * A moved state has the record STATE_ORIGIN_FILE, with the directory that it came from. Its catalog
 * started there, and the names of its domains still do. */
#pragma once

#include "lib/state/scope.h"
#include "lib/state/volume_paths.h"

/* After volume_paths_locate(). Unless the top of a whole volume has a state of the current format,
 * makes the largest of root's states on the filesystem the volume's. Changes nothing on disk: until
 * state_move_settle(), that state is used where it is. Logs any error but -ENOMEM. */
int state_move_choose(struct volume_paths *paths);

/* Before a pass. Drops a copied state. Moves the chosen one, after waiting for its lock, unless
 * other_states_is_spared(). Logs any error but -ENOMEM and -ECANCELED. */
int state_move_settle(struct volume_paths *paths, const struct scope *scope);
