#include "index/gc/backlog.h"

#include "lib/state/extent_cache.h"
#include "lib/state/totals.h"

#define BACKLOG_MIN MIB
#define BACKLOG_PER_EXTENT (16 * KIB)

int gc_backlog_add_removals(struct volume *volume, uint64_t blocks)
{
    if (fs_sharing_model(&volume->paths.fs) != SHARING_BY_DISK_EXTENT)
        return 0;
    return totals_add_gc_backlog(volume->catalog, blocks * volume_block_size(volume));
}

int gc_backlog_calls_for_sweep(struct catalog *catalog)
{
    struct totals totals;
    TRY(totals_load(catalog, &totals));
    if (totals.gc_backlog < BACKLOG_MIN)
        return 0;
    const int exceeds = extent_cache_arenas_exceed(catalog, totals.gc_backlog / BACKLOG_PER_EXTENT);
    return exceeds < 0 ? exceeds : !exceeds;
}

int gc_circumstances(const struct volume *volume, const struct scope *scope, uint64_t *digest)
{
    TRY(fs_digest_snapshots(&volume->paths.fs, volume->paths.top, digest));
    *digest = (*digest + 2 * scope_digest(scope)) | 1;
    return 0;
}
