/* A worker's look at the mount and the free space. Both note what they find on the board. */
#pragma once

#include "daemon/service/service.h"

/* What shows through an empty mount point is another filesystem, and not to be served. */
bool probe_is_unmounted(struct worker_shm *shm);

/* Asks for a walk if a path now leads elsewhere, and for a sweep if space is running out. All that
 * it reads is cached, so it wakes no disk, and it opens nothing, so it holds up no umount. */
void probe_volume(const struct settings *settings, struct worker_shm *shm, struct duty *duty);
