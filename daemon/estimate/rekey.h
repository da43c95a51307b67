/* Prepares a temporary state for another dry run, without reading any file again. */
#pragma once

#include "daemon/temp_state/temp_state.h"

/* Empties the index, and logs every block in the scope again, with the key of the domain that its
 * file has now. */
int rekey_scope(struct temp_state *state);
