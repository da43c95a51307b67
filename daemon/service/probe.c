#include "daemon/service/probe.h"

#include "daemon/pass/shortage.h"
#include "lib/base/clock.h"
#include "lib/fs/btrfs_subvolumes.h"
#include "lib/fs/mounts.h"

#include <fcntl.h>
#include <stdio.h>
#include <sys/statvfs.h>

#define LOW_SPACE_DIVISOR 20

/* The generation rises when a transaction starts. A snapshot can still be made in that one, until
 * it commits: after 30 seconds by default, and after 300 at most as btrfs(5) advises. */
#define TRANSACTION_MS 330000

bool probe_is_unmounted(struct worker_shm *shm)
{
    struct service_status *status = &shm->status;
    const char *path = *status->top_path ? status->top_path : status->path;
    const bool is_gone =
        *status->top_path ? shm->top_is_mount && !mounts_is_mounted(path) : mounts_is_pending(path);
    if (is_gone)
        shm->roots_digest = 0;
    if (is_gone != status->is_unmounted)
        log_info("volume %s: %s is %s", status->name, path,
                 is_gone ? "not mounted; waiting for it" : "back");
    status->is_unmounted = is_gone;
    return is_gone;
}

bool probe_snapshots(const struct settings *settings, struct worker_shm *shm)
{
    const char *path = settings->paths.items[0];
    AUTO_CLOSE int fd =
        shm->has_subvolumes ? open(path, O_RDONLY | O_DIRECTORY | O_NOATIME | O_CLOEXEC) : -1;
    if (fd < 0 && shm->has_subvolumes)
        fd = open(shm->status.top_path, O_RDONLY | O_DIRECTORY | O_NOATIME | O_CLOEXEC);
    uint64_t generation, digest;
    if (fd < 0 || btrfs_generation(fd, &generation) < 0 ||
        (generation == shm->generation && monotonic_ms() > shm->lists_snapshots_until_ms) ||
        btrfs_snapshots_digest(fd, &digest) < 0)
        return false;
    if (generation != shm->generation)
        shm->lists_snapshots_until_ms = monotonic_ms() + TRANSACTION_MS;
    const bool has_changed = digest != shm->snapshots_digest;
    shm->generation = generation;
    shm->snapshots_digest = digest;
    return has_changed;
}

void probe_volume(const struct settings *settings, struct worker_shm *shm,
                  struct scheduled_work *scheduled)
{
    struct statvfs usage = {0};
    uint64_t roots_digest = 0;
    for (size_t i = 0; i < settings->paths.count; i++) {
        struct statx info = {0};
        if (statx(AT_FDCWD, settings->paths.items[i], 0, STATX_INO | STATX_MNT_ID | STATX_BTIME,
                  &info) == 0)
            statvfs(settings->paths.items[i], &usage);
        const uint64_t identity[] = {info.stx_mnt_id, info.stx_dev_minor, info.stx_ino,
                                     info.stx_btime.tv_nsec};
        roots_digest = checksum(identity, sizeof(identity), roots_digest);
    }
    const struct fs_space space = {.total = usage.f_blocks * usage.f_frsize,
                                   .available = usage.f_bavail * usage.f_frsize};
    const bool is_low = space.available < space.total / LOW_SPACE_DIVISOR;
    /* Sweep again only when a further quarter of the free space is gone, or a volume that stays
     * full would be swept at every probe. */
    scheduled->sweeps =
        is_low && (!shm->swept_at_free || space.available + 1 < shm->swept_at_free / 4 * 3);
    if (scheduled->sweeps || !is_low)
        shm->swept_at_free = is_low ? space.available + 1 : 0;
    scheduled->is_urgent = scheduled->sweeps && scheduled->in_window && is_nearly_full(&space);
    scheduled->is_periodic &= !scheduled->sweeps && roots_digest == shm->roots_digest;
    scheduled->walks |= scheduled->sweeps || roots_digest != shm->roots_digest;
    scheduled->reviews = review_is_due(&shm->review_trigger, space.available, monotonic_ms()) &&
                         shm->reserves_for_cow;
    /* The opening of the window brings a full pass anyway. */
    scheduled->follows_snapshots = probe_snapshots(settings, shm) && scheduled->in_window;
    scheduled->merges |= scheduled->follows_snapshots;
    scheduled->retries |= scheduled->follows_snapshots;
    shm->roots_digest = roots_digest;
    shm->status.bytes_available = space.available;
}
