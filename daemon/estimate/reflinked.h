/* Measures the space that reflinks save already. */
#pragma once

#include "daemon/temp_state/temp_state.h"

/* Adds the bytes of physical extents that the files in the scope refer to more than once, for each
 * reference after the first. Uses FIEMAP. */
int reflinked_bytes_add(struct temp_state *state, uint64_t *bytes);
