#include "lib/state/handoffs.h"

#include "lib/base/clock.h"
#include "lib/state/query.h"

static int drop(struct catalog *catalog, uint64_t file)
{
    return catalog_run(catalog, "DELETE FROM requests WHERE file = ?", VALUES(file));
}

int handoffs_post(struct catalog *catalog, uint64_t sender, uint64_t file)
{
    return catalog_run(
        catalog,
        "REPLACE INTO requests VALUES(?1, ?2, ?3, (SELECT max(id) FROM logs WHERE host = ?2))",
        VALUES(file, sender, wall_ms()));
}

int handoffs_collect(struct catalog *catalog, uint64_t *file)
{
    const int found = catalog_get(catalog,
                                  "SELECT file FROM requests LEFT JOIN files ON files.id = file"
                                  " WHERE file > ?2 AND (?1 = 0 OR ifnull(host, 0) IN (0, ?1))"
                                  " AND NOT EXISTS(SELECT 1 FROM logs WHERE logs.id = after_log)"
                                  " ORDER BY file LIMIT 1",
                                  VALUES(catalog_owner(catalog), *file), file);
    if (found > 0)
        TRY(drop(catalog, *file));
    return found;
}

int handoffs_expire(struct catalog *catalog, uint64_t sender, uint64_t expiry_ms)
{
    const uint64_t now = wall_ms();
    uint64_t file = 0;
    int more;
    while ((more = catalog_get(
                catalog,
                "SELECT file FROM requests WHERE file > ? AND sender = ? AND posted_ms < ? LIMIT 1",
                VALUES(file, sender, now - MIN(expiry_ms, now)), &file)) > 0)
        TRY(drop(catalog, file));
    return more;
}

int handoffs_count(struct catalog *catalog, uint64_t *count)
{
    return catalog_get(
        catalog, "SELECT count(*) FROM requests CROSS JOIN files ON files.id = file WHERE host = ?",
        VALUES(catalog_owner(catalog)), count);
}

int handoffs_reassign(struct catalog *catalog, uint64_t from, uint64_t to)
{
    return catalog_run(catalog, "UPDATE requests SET sender = ?, posted_ms = ? WHERE sender = ?",
                       VALUES(to, wall_ms(), from));
}

int handoffs_clear(struct catalog *catalog)
{
    return catalog_run(catalog, "DELETE FROM requests", NO_VALUES);
}
