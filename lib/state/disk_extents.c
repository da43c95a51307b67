#include "lib/state/disk_extents.h"

#include "lib/state/query.h"

#define SELECT_ROW                                                                           \
    "SELECT address, disk_size, generation, refs, dead, rank, shared, reason, circumstances" \
    " FROM disk_extents "

int disk_extents_note(struct catalog *catalog, const struct extent *piece)
{
    return disk_extents_note_shared(catalog, piece, 0);
}

int disk_extents_note_shared(struct catalog *catalog, const struct extent *piece, uint64_t bytes)
{
    if (!(piece->flags & EXTENT_EXACT))
        return 0;
    return catalog_run(
        catalog,
        "INSERT INTO disk_extents VALUES(?1, ?2, 0, 0, 0, ?3, ?4, 0, 0) ON CONFLICT DO UPDATE"
        " SET disk_size = ?2, rank = ?3, shared = max(shared, ?4), circumstances = 0"
        " WHERE rank != ?3 OR disk_size != ?2 OR shared < ?4",
        VALUES(piece->disk_extent.address, piece->disk_extent.disk_size, RANK_UNEXAMINED, bytes));
}

static int take_row(struct query *query, struct disk_extent_row *row)
{
    const int found = query_next(query);
    if (found > 0)
        *row = (struct disk_extent_row){
            .address = query_number(query, 0),
            .disk_size = query_number(query, 1),
            .generation = query_number(query, 2),
            .references = query_number(query, 3),
            .dead = query_number(query, 4),
            .rank = query_number(query, 5),
            .shared = query_number(query, 6),
            .reason = (enum deferral_reason)query_number(query, 7),
            .circumstances = query_number(query, 8),
        };
    return found;
}

int disk_extents_get(struct catalog *catalog, uint64_t address, struct disk_extent_row *row)
{
    QUERY(query, catalog, SELECT_ROW "WHERE address = ?", VALUES(address));
    return take_row(&query, row);
}

int disk_extents_first_from(struct catalog *catalog, uint64_t address, struct disk_extent_row *row)
{
    QUERY(query, catalog, SELECT_ROW "WHERE address >= ? ORDER BY address LIMIT 1",
          VALUES(address));
    return take_row(&query, row);
}

/* SQLite would not seek to a rowid inside a row value, so the two cases are separate queries. */
int disk_extents_next_by_rank(struct catalog *catalog, struct disk_extent_row *row)
{
    QUERY(equal, catalog,
          SELECT_ROW "WHERE circumstances = 0 AND rank = ? AND address < ?"
                     " ORDER BY address DESC LIMIT 1",
          VALUES(row->rank, row->address));
    const int found = take_row(&equal, row);
    if (found != 0)
        return found;
    QUERY(lower, catalog,
          SELECT_ROW "WHERE circumstances = 0 AND rank < ?"
                     " ORDER BY rank DESC, address DESC LIMIT 1",
          VALUES(row->rank));
    return take_row(&lower, row);
}

int disk_extents_sum_dead(struct catalog *catalog, uint64_t *bytes)
{
    return catalog_get(catalog,
                       "SELECT total(dead) FROM disk_extents NOT INDEXED WHERE circumstances = 0",
                       NO_VALUES, bytes);
}

int disk_extents_has_waiting(struct catalog *catalog)
{
    uint64_t one;
    return catalog_get(catalog, "SELECT 1 FROM disk_extents WHERE circumstances > 0 LIMIT 1",
                       NO_VALUES, &one);
}

int disk_extents_wake(struct catalog *catalog, uint64_t now, uint64_t also_now)
{
    return catalog_run(
        catalog,
        "UPDATE disk_extents SET rank = ?, circumstances = 0 WHERE circumstances NOT IN (0, ?, ?)",
        VALUES(RANK_UNEXAMINED, now, also_now));
}

int disk_extents_save(struct catalog *catalog, const struct disk_extent_row *row)
{
    return catalog_run(catalog, "REPLACE INTO disk_extents VALUES(?, ?, ?, ?, ?, ?, ?, ?, ?)",
                       VALUES(row->address, row->disk_size, row->generation, row->references,
                              row->dead, row->rank, row->shared, row->reason, row->circumstances));
}

int disk_extents_delete(struct catalog *catalog, uint64_t address)
{
    return catalog_run(catalog, "DELETE FROM disk_extents WHERE address = ?", VALUES(address));
}
