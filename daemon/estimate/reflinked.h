/* What sharing saves already. */
#pragma once

#include "daemon/temp_state/temp_state.h"

/* Adds the bytes by which the files in the paths are smaller for the blocks that they have in
 * common. */
int reflinked_bytes_add(struct temp_state *state, uint64_t *bytes);
