#include "index/plan/circumstances.h"

#include "index/dedupe/quota.h"
#include "lib/state/deferred.h"

static int digest_quotas(struct circumstances *known, uint32_t *now)
{
    uint64_t digest;
    if (!known->quotas) {
        TRY(quota_circumstances(known->env->volume, &digest));
        known->quotas = circumstances_of(digest);
    }
    *now = known->quotas;
    return 0;
}

static uint32_t digest_settings(const struct settings *settings)
{
    uint8_t bytes[8];
    put_fixed(bytes, settings->min_run, 8);
    return circumstances_of(checksum(bytes, sizeof(bytes), settings->shares_snapshots));
}

int circumstances_get(struct circumstances *known, enum deferral_event event, uint64_t file,
                      uint32_t *now)
{
    switch (event) {
    case EVENT_QUOTAS:
    case EVENT_UNSHARED:
        return digest_quotas(known, now);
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
