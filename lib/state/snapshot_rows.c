#include "lib/state/snapshot_rows.h"

#include "lib/state/query.h"

int snapshot_rows_visit(struct catalog *catalog,
                        int (*visit)(const struct snapshot_row *row, void *context), void *context)
{
    QUERY(query, catalog,
          "SELECT id, uuid, family, parent, birth, flags, base, compared, position, pending"
          " FROM snapshots ORDER BY id",
          NO_VALUES);
    int more;
    while ((more = query_next(&query)) > 0) {
        const struct snapshot_row row = {
            query_number(&query, 0), query_number(&query, 1), query_number(&query, 2),
            query_number(&query, 3), query_number(&query, 4), (unsigned)query_number(&query, 5),
            query_number(&query, 6), query_number(&query, 7), query_number(&query, 8),
            query_number(&query, 9),
        };
        TRY(visit(&row, context));
    }
    return more;
}

int snapshot_rows_save(struct catalog *catalog, const struct snapshot_row *row)
{
    return catalog_run(catalog, "REPLACE INTO snapshots VALUES(?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
                       VALUES(row->id, row->uuid, row->family, row->parent, row->birth, row->flags,
                              row->base, row->compared, row->position, row->pending));
}

int snapshot_rows_delete(struct catalog *catalog, uint64_t id)
{
    return catalog_run(catalog, "DELETE FROM snapshots WHERE id = ?", VALUES(id));
}

int snapshot_rows_reset(struct catalog *catalog)
{
    return catalog_run(catalog,
                       "UPDATE snapshots SET flags = flags & ~?, base = 0, compared = 0,"
                       " position = 0",
                       VALUES(SNAPSHOT_WALKED | SNAPSHOT_PRUNED));
}
