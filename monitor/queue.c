#include "monitor/queue.h"

#include "lib/base/clock.h"
#include "lib/state/query.h"

/* The range of `due` that this pass takes on. */
static uint64_t due_min(const struct work *work)
{
    return work->policy.reads_cached_only;
}

static uint64_t due_max(const struct work *work)
{
    return work->policy.is_patient ? wall_ms() : INT64_MAX;
}

int queue_bytes(const struct work *work, uint64_t *bytes, uint64_t *allocated)
{
    QUERY(query, work->volume->catalog,
          "SELECT total(size), total(iif(rank < 0, -rank * ?4, size)) FROM files INDEXED BY "
          "files_to_read"
          " WHERE flags & 3 AND " NOT_REMOTE " AND due BETWEEN ?2 AND ?3",
          VALUES(catalog_owner(work->volume->catalog), due_min(work), due_max(work), MIB));
    TRY(query_next(&query));
    *bytes = query_number(&query, 0);
    *allocated = query_number(&query, 1);
    return 0;
}

int queue_next(const struct work *work, int64_t *rank, uint64_t *id)
{
    QUERY(query, work->volume->catalog,
          "SELECT rank, id FROM files INDEXED BY files_to_read"
          " WHERE flags & 3 AND rank = ?2 AND id > ?3 AND due BETWEEN ?4 AND ?5 AND " NOT_REMOTE
          " UNION ALL SELECT rank, id FROM files INDEXED BY files_to_read"
          " WHERE flags & 3 AND rank > ?2 AND due BETWEEN ?4 AND ?5 AND " NOT_REMOTE " LIMIT 1",
          VALUES(catalog_owner(work->volume->catalog), (uint64_t)(*id ? *rank : INT64_MIN), *id,
                 due_min(work), due_max(work)));
    const int found = query_next(&query);
    if (found > 0) {
        *rank = (int64_t)query_number(&query, 0);
        *id = query_number(&query, 1);
    }
    return found;
}
