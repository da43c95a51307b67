/* The seal: a digest of the names, sizes and times of the state's files, as a pass left them. While
 * it holds, no pass has died and nothing has touched the state, so nothing needs to be verified. */
#pragma once

#include "lib/base/util.h"

int seal_save(int state);

/* Returns 1 if it holds. */
int seal_holds(int state);

/* The space that the state takes. The arenas take none of their own. */
int state_size(int state, uint64_t *bytes);
