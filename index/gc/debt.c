#include "index/gc/debt.h"

#define DEBT_MIN MIB
#define DEBT_PER_PLACE (16 * KIB)

int debt_add(struct catalog *catalog, uint64_t bytes)
{
    if (bytes == 0)
        return 0;
    return catalog_run(catalog, "UPDATE totals SET debt = min(debt + ?, ?)",
                       VALUES(bytes, DEBT_FULL));
}

int debt_calls_for_sweep(struct catalog *catalog)
{
    uint64_t debt = 0;
    uint64_t too_many = 0;
    TRY(catalog_get(catalog, "SELECT debt FROM totals", NO_VALUES, &debt));
    if (debt < DEBT_MIN)
        return 0;
    const int exceeds =
        catalog_get(catalog, "SELECT 1 FROM places WHERE in_arena = 1 LIMIT 1 OFFSET ?",
                    VALUES(debt / DEBT_PER_PLACE), &too_many);
    return exceeds < 0 ? exceeds : !exceeds;
}

int debt_clear(struct catalog *catalog)
{
    return catalog_run(catalog, "UPDATE totals SET debt = 0, snapshots = (snapshots != 0)",
                       NO_VALUES);
}

int debt_circumstances(const struct work *work, uint64_t *digest)
{
    const struct site *site = &work->volume->site;
    TRY(fs_digest_snapshots(&site->fs, site->top, digest));
    *digest = (*digest + 2 * scope_digest(work->scope)) | 1;
    return 0;
}

int debt_postpone(struct catalog *catalog, const struct extent *allocation, uint64_t circumstances)
{
    return catalog_run(catalog, "REPLACE INTO postponed VALUES(?, ?, ?, ?)",
                       VALUES(allocation->whole.address, allocation->whole.disk_size,
                              allocation->whole.size, circumstances));
}

static int list_postponed(struct catalog *catalog, uint64_t now, struct sorter *suspects)
{
    QUERY(query, catalog, "SELECT address, disk_size, size FROM postponed WHERE circumstances != ?",
          VALUES(now));
    int more;
    while ((more = query_next(&query)) > 0)
        TRY(sorter_add(suspects, query_number(&query, 0), query_number(&query, 1),
                       query_number(&query, 2)));
    return more;
}

static int take_postponed(struct catalog *catalog, uint64_t now, struct sorter *suspects)
{
    TRY(list_postponed(catalog, now, suspects));
    return catalog_run(catalog, "DELETE FROM postponed WHERE circumstances != ?", VALUES(now));
}

int debt_take_all_postponed(struct catalog *catalog, struct sorter *suspects)
{
    return take_postponed(catalog, 2, suspects); /* circumstances are odd, or 0 */
}

int debt_take_postponed(const struct work *work, struct sorter *suspects)
{
    struct catalog *catalog = work->volume->catalog;
    uint64_t now = 0;
    const int any = catalog_get(catalog, "SELECT 1 FROM postponed LIMIT 1", NO_VALUES, &now);
    if (any <= 0)
        return any;
    TRY(debt_circumstances(work, &now));
    return take_postponed(catalog, now, suspects);
}
