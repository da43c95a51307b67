#include "lib/state/file_ids.h"

#include "lib/state/location.h"
#include "lib/state/query.h"

/* Returns 1 and the lowest free ID from `first` to `last`. It reads the rows that it skips, which
 * is each row once in a cycle. */
static int find_free(struct catalog *catalog, uint64_t first, uint64_t last, uint64_t *id)
{
    QUERY(query, catalog, "SELECT id FROM files WHERE id BETWEEN ? AND ? ORDER BY id",
          VALUES(first, last));
    int more;
    for (*id = first; (more = query_next(&query)) > 0 && query_number(&query, 0) == *id;)
        ++*id;
    return more < 0 ? more : *id <= last;
}

struct id_range {
    uint64_t first, next, last;
};

/* The location after a file's last block must not overflow, so the highest ID stays unused. */
static int load_range(struct catalog *catalog, struct id_range *range)
{
    QUERY(query, catalog, "SELECT first, next, last FROM file_ids", NO_VALUES);
    const int found = query_next(&query);
    if (found <= 0)
        return found < 0 ? found : ERROR_CATALOG_DAMAGED;
    *range = (struct id_range){query_number(&query, 0), query_number(&query, 1),
                               query_number(&query, 2)};
    return range->first >= FIRST_FILE && range->last < FILE_ID_LIMIT - 1 &&
                   range->next >= range->first && range->next <= range->last + 1
               ? 0
               : ERROR_CATALOG_DAMAGED;
}

int file_ids_allocate(struct catalog *catalog, uint64_t *id)
{
    struct id_range range;
    uint64_t free_id;
    TRY(load_range(catalog, &range));
    int found = find_free(catalog, range.next, range.last, &free_id);
    if (found == 0)
        found = find_free(catalog, range.first, range.next - 1, &free_id);
    if (found <= 0)
        return found < 0 ? found : ERROR_NO_FILE_ID;
    *id = free_id;
    return catalog_run(catalog, "UPDATE file_ids SET next = ?", VALUES(free_id + 1));
}
