#include "index/plan/circumstances.h"

#include "lib/state/deferred.h"

static int digest_snapshots(struct circumstances *known, uint32_t *now)
{
    const struct volume_paths *paths = &known->env->volume->paths;
    uint64_t digest;
    if (!known->snapshots) {
        TRY(fs_digest_snapshots(&paths->fs, paths->top, &digest));
        known->snapshots = circumstances_of(digest);
    }
    *now = known->snapshots;
    return 0;
}

static uint32_t digest_settings(const struct settings *settings)
{
    uint8_t bytes[8];
    put_fixed(bytes, settings->min_run, 8);
    return circumstances_of(checksum(bytes, sizeof(bytes), 0));
}

int circumstances_get(struct circumstances *known, enum deferral_event event, uint64_t file,
                      uint32_t *now)
{
    switch (event) {
    case EVENT_SNAPSHOTS:
    case EVENT_UNSHARED:
        return digest_snapshots(known, now);
    case EVENT_ATTRIBUTES:
        return deferred_attributes(known->env->volume->catalog, file, now);
    case EVENT_SETTINGS:
    case EVENT_WRITABLE:
        *now = digest_settings(known->env->settings);
        return 0;
    default:
        *now = circumstances_of(0);
        return 0;
    }
}
