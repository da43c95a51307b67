/* The walk: finds what changed under the paths of a pass, from stat(2) alone. */
#pragma once

#include "lib/state/work.h"

/* Looks up the catalog's row for the top of the volume. Needed before any file is opened by ID. */
int walk_find_top(struct volume *volume);

/* Brings the catalog up to date with all that the scope takes. */
int walk_scope(struct work *work);
