/* The probe: a worker's cheap check of a volume's mount and free space, before any pass. Findings
 * go into the worker_shm. */
#pragma once

#include "daemon/service/service.h"

/* Whether the volume's filesystem is not mounted. Its path then resolves to the parent filesystem,
 * which must not be deduplicated in its place. */
bool probe_is_unmounted(struct worker_shm *shm);

/* Whether btrfs snapshots have come or gone since the last call. It reads the root tree only for a
 * while after a transaction has begun, which wakes the disks anyway. */
bool probe_snapshots(const struct settings *settings, struct worker_shm *shm);

/* Adds to `scheduled`: a walk if a path resolves to another mount or inode than before, a sweep of
 * the arena if space is low, a review of copy-on-write reservations if free space has fallen, and a
 * merge if the snapshots have changed.
 *
 * Beside probe_snapshots(), it calls only statx() and statvfs(). They are served from caches, so no
 * disk spins up, and they hold no descriptor that would make umount fail. */
void probe_volume(const struct settings *settings, struct worker_shm *shm,
                  struct scheduled_work *scheduled);
