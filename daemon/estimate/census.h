/* What sharing saves already. */
#pragma once

#include "daemon/sandbox/sandbox.h"

/* Adds the bytes by which the files in the paths are smaller for the blocks that they have in
 * common. */
int census_add_shared(struct sandbox *sandbox, uint64_t *bytes);
