#include "index/gc/backlog.h"

#include "lib/state/query.h"

#define BACKLOG_MIN MIB
#define BACKLOG_PER_EXTENT (16 * KIB)

int gc_backlog_add(struct catalog *catalog, uint64_t bytes)
{
    if (bytes == 0)
        return 0;
    return catalog_run(catalog, "UPDATE totals SET debt = min(debt + ?, ?)",
                       VALUES(bytes, GC_BACKLOG_FULL));
}

int gc_backlog_calls_for_sweep(struct catalog *catalog)
{
    uint64_t backlog = 0;
    uint64_t too_many = 0;
    TRY(catalog_get(catalog, "SELECT debt FROM totals", NO_VALUES, &backlog));
    if (backlog < BACKLOG_MIN)
        return 0;
    const int exceeds =
        catalog_get(catalog, "SELECT 1 FROM places WHERE in_arena = 1 LIMIT 1 OFFSET ?",
                    VALUES(backlog / BACKLOG_PER_EXTENT), &too_many);
    return exceeds < 0 ? exceeds : !exceeds;
}

int gc_backlog_clear(struct catalog *catalog)
{
    return catalog_run(catalog, "UPDATE totals SET debt = 0, snapshots = (snapshots != 0)",
                       NO_VALUES);
}

int gc_backlog_circumstances(const struct work *work, uint64_t *digest)
{
    const struct volume_paths *paths = &work->volume->paths;
    TRY(fs_digest_snapshots(&paths->fs, paths->top, digest));
    *digest = (*digest + 2 * scope_digest(work->scope)) | 1;
    return 0;
}

int gc_backlog_postpone(struct catalog *catalog, const struct extent *disk_extent,
                        uint64_t circumstances)
{
    return catalog_run(catalog, "REPLACE INTO postponed VALUES(?, ?, ?, ?)",
                       VALUES(disk_extent->disk_extent.address, disk_extent->disk_extent.disk_size,
                              disk_extent->disk_extent.size, circumstances));
}

static int list_postponed(struct catalog *catalog, uint64_t now, struct sorter *gc_candidates)
{
    QUERY(query, catalog, "SELECT address, disk_size, size FROM postponed WHERE circumstances != ?",
          VALUES(now));
    int more;
    while ((more = query_next(&query)) > 0)
        TRY(sorter_add(gc_candidates, query_number(&query, 0), query_number(&query, 1),
                       query_number(&query, 2)));
    return more;
}

static int take_postponed(struct catalog *catalog, uint64_t now, struct sorter *gc_candidates)
{
    TRY(list_postponed(catalog, now, gc_candidates));
    return catalog_run(catalog, "DELETE FROM postponed WHERE circumstances != ?", VALUES(now));
}

int gc_backlog_take_all_postponed(struct catalog *catalog, struct sorter *gc_candidates)
{
    return take_postponed(catalog, 2, gc_candidates); /* circumstances are odd, or 0 */
}

int gc_backlog_take_postponed(const struct work *work, struct sorter *gc_candidates)
{
    struct catalog *catalog = work->volume->catalog;
    uint64_t now = 0;
    const int any = catalog_get(catalog, "SELECT 1 FROM postponed LIMIT 1", NO_VALUES, &now);
    if (any <= 0)
        return any;
    TRY(gc_backlog_circumstances(work, &now));
    return take_postponed(catalog, now, gc_candidates);
}
