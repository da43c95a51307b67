#include "lib/state/file_queues.h"

#include "lib/state/deferred.h"
#include "lib/state/query.h"

/* Of a directory, for each of its large files. */
#define ENTRIES_EXAMINED_MAX 1024

/* SQLite uses a partial index only if the query repeats its condition, hence the literal flags. */
_Static_assert((FILE_CHANGED | FILE_READING) == 3, "the condition of files_to_read");
_Static_assert((FILE_UNINDEXED | FILE_YOUNG) == 132, "that of files_to_log");

static uint64_t rank_after(const struct queue_position *position)
{
    return (uint64_t)(position->id ? position->rank : INT64_MIN);
}

static int take_position(struct query *query, struct queue_position *position)
{
    const int found = query_next(query);
    if (found > 0)
        *position =
            (struct queue_position){(int64_t)query_number(query, 0), query_number(query, 1)};
    return found;
}

int files_sum_to_read(struct catalog *catalog, struct due_range due, uint64_t *bytes,
                      uint64_t *allocated)
{
    QUERY(query, catalog,
          "SELECT total(size), total(iif(rank < 0, -rank * ?4, size)) FROM files"
          " INDEXED BY files_to_read WHERE flags & 3 AND " NOT_REMOTE " AND due BETWEEN ?2 AND ?3",
          VALUES(catalog_owner(catalog), due.min, due.max, MIB));
    TRY(query_next(&query));
    *bytes = query_number(&query, 0);
    *allocated = query_number(&query, 1);
    return 0;
}

int files_next_to_read(struct catalog *catalog, struct due_range due,
                       struct queue_position *position)
{
    QUERY(query, catalog,
          "SELECT rank, id FROM files INDEXED BY files_to_read"
          " WHERE flags & 3 AND rank = ?2 AND id > ?3 AND due BETWEEN ?4 AND ?5 AND " NOT_REMOTE
          " UNION ALL SELECT rank, id FROM files INDEXED BY files_to_read"
          " WHERE flags & 3 AND rank > ?2 AND due BETWEEN ?4 AND ?5 AND " NOT_REMOTE " LIMIT 1",
          VALUES(catalog_owner(catalog), rank_after(position), position->id, due.min, due.max));
    return take_position(&query, position);
}

int files_siblings_to_read(struct catalog *catalog, struct due_range due, uint64_t file,
                           struct queue_position after, struct queue_position *siblings,
                           size_t capacity)
{
    QUERY(query, catalog,
          "SELECT rank, id FROM (SELECT rank, id, flags, due, host FROM files"
          " WHERE parent = (SELECT parent FROM files WHERE id = ?6) LIMIT ?7)"
          " WHERE flags & 3 AND rank < 0 AND (rank, id) > (?2, ?3) AND due BETWEEN ?4 AND ?5"
          " AND " NOT_REMOTE " ORDER BY rank, id",
          VALUES(catalog_owner(catalog), (uint64_t)after.rank, after.id, due.min, due.max, file,
                 ENTRIES_EXAMINED_MAX));
    size_t count = 0;
    int found = 0;
    while (count < capacity && (found = take_position(&query, &siblings[count])) > 0)
        count++;
    return found < 0 ? found : (int)count;
}

int files_next_large_changed(struct catalog *catalog, uint64_t size_min,
                             struct queue_position *position)
{
    QUERY(query, catalog,
          "SELECT rank, id FROM files INDEXED BY files_to_read WHERE flags & 3"
          " AND (rank, id) > (?1, ?2) AND size >= ?3 LIMIT 1",
          VALUES(rank_after(position), position->id, size_min));
    return take_position(&query, position);
}

int files_next_large(struct catalog *catalog, uint64_t size_min, struct queue_position *position)
{
    QUERY(query, catalog,
          "SELECT rank, id FROM files WHERE id > ? AND rank < 0 AND size >= ? ORDER BY id LIMIT 1",
          VALUES(position->id, size_min));
    return take_position(&query, position);
}

int files_next_to_log(struct catalog *catalog, uint64_t due_max, uint64_t *id, unsigned *flags)
{
    QUERY(query, catalog,
          "SELECT id, flags & (?5 | iif(" NOT_REMOTE " AND due <= ?3, ?4, 0)) AS wanted"
          " FROM files INDEXED BY files_to_log WHERE flags & 132 AND id > ?2 AND wanted LIMIT 1",
          VALUES(catalog_owner(catalog), *id, due_max, FILE_YOUNG, FILE_UNINDEXED));
    const int found = query_next(&query);
    if (found > 0) {
        *id = query_number(&query, 0);
        *flags = (unsigned)query_number(&query, 1);
    }
    return found;
}

int files_pending(struct catalog *catalog, uint64_t host, uint64_t *count)
{
    return catalog_get(
        catalog,
        "SELECT (SELECT count(*) FROM files WHERE flags & 3 AND " NOT_REMOTE ") +"
        " (SELECT count(*) FROM files WHERE flags & 132 AND NOT flags & 3 AND " NOT_REMOTE ") +"
        " (SELECT count(*) FROM files WHERE NOT flags & (3 | 132) AND " NOT_REMOTE
        " AND id IN (SELECT " DEFERRED_FILE " FROM deferred WHERE event = ?2))",
        VALUES(host, EVENT_NEXT_PASS), count);
}

int files_next_due(struct catalog *catalog, uint64_t after, uint64_t *due)
{
    return catalog_get(
        catalog,
        "SELECT min(due) FROM (SELECT due FROM files WHERE flags & 3 AND due > ?2 AND " NOT_REMOTE
        " UNION ALL SELECT due FROM files WHERE flags & 132 AND due > ?2 AND " NOT_REMOTE ")",
        VALUES(catalog_owner(catalog), after), due);
}
