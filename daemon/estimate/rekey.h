/* Preparing a sandbox for another rehearsal, without reading any file again. */
#pragma once

#include "daemon/sandbox/sandbox.h"

/* Empties the index, and logs all blocks in the paths under the domains that the scope gives now.
 */
int rekey_scope(struct sandbox *sandbox);
