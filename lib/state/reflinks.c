#include "lib/state/reflinks.h"

#include "lib/state/blocklist.h"
#include "lib/state/query.h"

/* A location can have its top bit set, and SQLite's integers are signed. No range crosses from one
 * file to the next, so differences and comparisons within a range are right all the same. */
#define SELECT_REFLINK "SELECT start, count, holder FROM reflinks "

/* The rows that have the holder's blocks on both sides of ?1. ?2 is the longest count. */
#define CROSSING "WHERE holder BETWEEN ?1 - ?2 AND ?1 - 1 AND holder + count > ?1"

static int get(struct catalog *catalog, const char *sql, uint64_t start, uint64_t end,
               struct reflink *reflink)
{
    QUERY(query, catalog, sql, VALUES(start, end - 1));
    const int found = query_next(&query);
    if (found <= 0)
        return found;
    *reflink =
        (struct reflink){query_number(&query, 0), query_number(&query, 1), query_number(&query, 2)};
    const bool is_valid = reflink->count > 0 && location_file(reflink->start) >= FIRST_FILE &&
                          reflink->count <= SLICE_BLOCKS - reflink->start % SLICE_BLOCKS;
    return is_valid ? 1 : ERROR_CATALOG_DAMAGED;
}

int reflinks_add(struct catalog *catalog, const struct reflink *reflink)
{
    return catalog_run(catalog, "REPLACE INTO reflinks VALUES(?, ?, ?)",
                       VALUES(reflink->start, reflink->count, reflink->holder));
}

int reflinks_has_any(struct catalog *catalog)
{
    uint64_t one;
    return catalog_get(catalog, "SELECT 1 FROM reflinks LIMIT 1", NO_VALUES, &one);
}

int reflinks_delete(struct catalog *catalog, uint64_t start, uint64_t end)
{
    return catalog_run(catalog, "DELETE FROM reflinks WHERE start BETWEEN ? AND ?",
                       VALUES(start, end - 1));
}

int reflinks_first(struct catalog *catalog, uint64_t start, uint64_t end, struct reflink *reflink)
{
    return get(catalog, SELECT_REFLINK "WHERE start BETWEEN ? AND ? LIMIT 1", start, end, reflink);
}

static int split_at(struct catalog *catalog, uint64_t holder)
{
    TRY(catalog_run(catalog,
                    "INSERT INTO reflinks SELECT start + (?1 - holder), count - (?1 - holder), ?1"
                    " FROM reflinks " CROSSING,
                    VALUES(holder, SLICE_BLOCKS)));
    return catalog_run(catalog, "UPDATE reflinks SET count = ?1 - holder " CROSSING,
                       VALUES(holder, SLICE_BLOCKS));
}

int reflinks_isolate_held(struct catalog *catalog, uint64_t start, uint64_t end)
{
    uint64_t one;
    const int found = catalog_get(catalog,
                                  "SELECT 1 FROM reflinks WHERE holder BETWEEN ?1 - ?3 AND ?2 AND "
                                  "holder + count > ?1 LIMIT 1",
                                  VALUES(start, end - 1, SLICE_BLOCKS), &one);
    if (found > 0) {
        TRY(split_at(catalog, start));
        TRY(split_at(catalog, end));
    }
    return found;
}

int reflinks_any_held(struct catalog *catalog, uint64_t start, uint64_t end,
                      struct reflink *reflink)
{
    return get(catalog, SELECT_REFLINK "WHERE holder BETWEEN ? AND ? LIMIT 1", start, end, reflink);
}

int reflinks_last_held(struct catalog *catalog, uint64_t start, uint64_t end,
                       struct reflink *reflink)
{
    return get(catalog,
               SELECT_REFLINK "INDEXED BY reflinks_by_holder WHERE holder BETWEEN ? AND ?"
                              " ORDER BY start DESC LIMIT 1",
               start, end, reflink);
}

int reflinks_change_holder(struct catalog *catalog, uint64_t start, uint64_t end, uint64_t holder)
{
    return catalog_run(
        catalog, "UPDATE reflinks SET holder = ?3 + (holder - ?1) WHERE holder BETWEEN ?1 AND ?2",
        VALUES(start, end - 1, holder));
}

int reflinks_clear(struct catalog *catalog)
{
    return catalog_run(catalog, "DELETE FROM reflinks", NO_VALUES);
}
