#include "lib/state/disk_extents.h"

#include "lib/state/query.h"

#define SELECT_ROW                                                                            \
    "SELECT address, disk_size, generation, refs, dead, rank, shared, reason, circumstances," \
    " holder, spent, leaver, leaver_base, pinned FROM disk_extents "

int disk_extents_note(struct catalog *catalog, const struct extent *piece)
{
    return disk_extents_note_shared(catalog, piece, NO_FILE, 0);
}

int disk_extents_note_shared(struct catalog *catalog, const struct extent *piece, uint64_t file,
                             uint64_t bytes)
{
    if (!(piece->flags & EXTENT_EXACT))
        return 0;
    return catalog_run(
        catalog,
        "INSERT INTO disk_extents VALUES(?1, ?2, 0, 0, 0, ?3, ?4, 0, 0, 0, 0, ?5,"
        " iif(?5, ?6, 0), 0)"
        " ON CONFLICT DO UPDATE SET disk_size = ?2, rank = ?3, shared = max(shared, ?4),"
        " generation = iif(?4, 0, generation),"
        " circumstances = 0, leaver = iif(?5, ?5, leaver), leaver_base = iif(?5, ?6, leaver_base)"
        " WHERE rank != ?3 OR disk_size != ?2 OR shared < ?4",
        VALUES(piece->disk_extent.address, piece->disk_extent.disk_size, RANK_UNEXAMINED, bytes,
               file, piece->offset - piece->disk_extent.offset));
}

int disk_extents_is_left(struct catalog *catalog, uint64_t address)
{
    struct disk_extent_row row;
    const int found = disk_extents_get(catalog, address, &row);
    return found <= 0 ? found : disk_extent_is_left(&row);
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
            .holder = query_number(query, 9),
            .spent = query_number(query, 10),
            .leaver = query_number(query, 11),
            .leaver_base = query_number(query, 12),
            .pinned = query_number(query, 13),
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
    return catalog_get(catalog, "SELECT 1 FROM disk_extents WHERE circumstances > ? LIMIT 1",
                       VALUES(CIRCUMSTANCES_ANY_DELETION), &one);
}

#define WAKE "UPDATE disk_extents SET rank = ?, circumstances = 0 WHERE "

int disk_extents_wake(struct catalog *catalog, uint64_t now, uint64_t also_now)
{
    return catalog_run(catalog, WAKE "circumstances > ? AND circumstances NOT IN (?, ?)",
                       VALUES(RANK_UNEXAMINED, CIRCUMSTANCES_ANY_DELETION, now, also_now));
}

int disk_extents_wake_all(struct catalog *catalog)
{
    return catalog_run(catalog, WAKE "circumstances > 0", VALUES(RANK_UNEXAMINED));
}

int disk_extents_wake_held_by(struct catalog *catalog, uint64_t snapshot)
{
    return catalog_run(catalog, WAKE "holder = ? AND holder > 0 AND rank != ?1",
                       VALUES(RANK_UNEXAMINED, snapshot));
}

int disk_extents_wake_in(struct catalog *catalog, uint64_t circumstances)
{
    return catalog_run(catalog, WAKE "circumstances = ?", VALUES(RANK_UNEXAMINED, circumstances));
}

int disk_extents_note_deletion(struct catalog *catalog)
{
    return catalog_run(catalog, "UPDATE disk_extents SET circumstances = 0 WHERE circumstances = ?",
                       VALUES(CIRCUMSTANCES_ANY_DELETION));
}

int disk_extents_settle(struct catalog *catalog)
{
    return catalog_run(catalog, "UPDATE disk_extents SET shared = 1 WHERE shared > 1", NO_VALUES);
}

int disk_extents_sum_spent(struct catalog *catalog, uint64_t *bytes)
{
    return catalog_get(catalog, "SELECT total(spent) FROM disk_extents WHERE holder > 0", NO_VALUES,
                       bytes);
}

int disk_extents_sum_pinned(struct catalog *catalog, uint64_t *pinned, uint64_t *shared)
{
    QUERY(query, catalog, "SELECT total(pinned), total(shared * (holder > 0)) FROM disk_extents",
          NO_VALUES);
    TRY(query_next(&query));
    *pinned = query_number(&query, 0);
    *shared = query_number(&query, 1);
    return 0;
}

int disk_extents_sum_held(struct catalog *catalog, struct held_bytes *largest, size_t capacity,
                          uint64_t *sum)
{
    QUERY(query, catalog,
          "SELECT holder, sum(dead) FROM disk_extents WHERE holder > 0 AND rank >= ?"
          " GROUP BY holder",
          VALUES(RANK_DUE));
    size_t count = 0;
    int more;
    for (*sum = 0; (more = query_next(&query)) > 0;) {
        struct held_bytes next = {query_number(&query, 0), query_number(&query, 1)};
        *sum += next.bytes;
        for (size_t i = 0; i < count; i++) {
            const struct held_bytes other = largest[i];
            largest[i] = other.bytes < next.bytes ? next : other;
            next = other.bytes < next.bytes ? other : next;
        }
        if (count < capacity)
            largest[count++] = next;
    }
    return more < 0 ? more : (int)count;
}

int disk_extents_save(struct catalog *catalog, const struct disk_extent_row *row)
{
    return catalog_run(catalog,
                       "REPLACE INTO disk_extents VALUES(?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
                       VALUES(row->address, row->disk_size, row->generation, row->references,
                              row->dead, row->rank, row->shared, row->reason, row->circumstances,
                              row->holder, row->spent, row->leaver, row->leaver_base, row->pinned));
}

int disk_extents_delete(struct catalog *catalog, uint64_t address)
{
    return catalog_run(catalog, "DELETE FROM disk_extents WHERE address = ?", VALUES(address));
}
