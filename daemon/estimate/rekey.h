/* Preparing a sandbox for another rehearsal, without reading any file again. */
#pragma once

#include "daemon/temp_state/temp_state.h"

/* Empties the index, and logs all blocks in the paths under the domains that the scope gives now.
 */
int rekey_scope(struct temp_state *state);
