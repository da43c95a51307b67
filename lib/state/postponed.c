#include "lib/state/postponed.h"

#include "lib/state/query.h"

static int list(struct catalog *catalog, uint64_t now, struct sorter *taken)
{
    QUERY(query, catalog, "SELECT address, disk_size, size FROM postponed WHERE circumstances != ?",
          VALUES(now));
    int more;
    while ((more = query_next(&query)) > 0)
        TRY(sorter_add(taken, query_number(&query, 0), query_number(&query, 1),
                       query_number(&query, 2)));
    return more;
}

int postponed_add(struct catalog *catalog, const struct extent *extent, uint64_t circumstances)
{
    return catalog_run(catalog, "REPLACE INTO postponed VALUES(?, ?, ?, ?)",
                       VALUES(extent->disk_extent.address, extent->disk_extent.disk_size,
                              extent->disk_extent.size, circumstances));
}

int postponed_has_any(struct catalog *catalog)
{
    uint64_t one;
    return catalog_get(catalog, "SELECT 1 FROM postponed LIMIT 1", NO_VALUES, &one);
}

int postponed_take(struct catalog *catalog, uint64_t now, struct sorter *taken)
{
    TRY(list(catalog, now, taken));
    return catalog_run(catalog, "DELETE FROM postponed WHERE circumstances != ?", VALUES(now));
}
