/* Keeping the arenas' free slots empty. FICLONERANGE fills a slot before the commit that takes it,
 * so a crash between the two leaves blocks in a slot that the catalog calls free. */
#pragma once

#include "lib/state/volume.h"

/* Call it before taking slots to clone into. It cleans up after another host's crash. */
int arena_begin_cloning(struct volume *volume);

/* Punches a hole over all free slots. */
int arena_punch_gaps(struct volume *volume);
