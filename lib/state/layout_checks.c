#include "lib/state/layout_checks.h"

#include "lib/state/files.h"
#include "lib/state/query.h"

int subvolumes_from(struct catalog *catalog, uint64_t id, struct subvolume_row *row)
{
    QUERY(query, catalog,
          "SELECT id, generation, position, pending FROM subvolumes WHERE id >= ?"
          " ORDER BY id LIMIT 1",
          VALUES(id));
    const int found = query_next(&query);
    if (found > 0)
        *row = (struct subvolume_row){query_number(&query, 0), query_number(&query, 1),
                                      query_number(&query, 2), query_number(&query, 3)};
    return found;
}

int subvolumes_save(struct catalog *catalog, const struct subvolume_row *row)
{
    return catalog_run(catalog, "REPLACE INTO subvolumes VALUES(?, ?, ?, ?)",
                       VALUES(row->id, row->generation, row->position, row->pending));
}

int subvolumes_delete(struct catalog *catalog, uint64_t id)
{
    return catalog_run(catalog, "DELETE FROM subvolumes WHERE id = ?", VALUES(id));
}

int extent_counts_save(struct catalog *catalog, uint64_t file, uint64_t count)
{
    if (count < 2)
        return catalog_run(catalog, "UPDATE extent_counts SET count = 1 WHERE file = ?",
                           VALUES(file));
    return catalog_run(catalog, "REPLACE INTO extent_counts VALUES(?, ?)", VALUES(file, count));
}

int extent_counts_add_if_larger(struct catalog *catalog, uint64_t file, uint64_t size)
{
    uint64_t one;
    const int is_larger = catalog_get(catalog, "SELECT 1 FROM files WHERE id = ? AND size > ?",
                                      VALUES(file, size), &one);
    if (is_larger <= 0)
        return is_larger;
    return catalog_run(catalog, "INSERT OR IGNORE INTO extent_counts VALUES(?, 1)", VALUES(file));
}

int extent_counts_delete(struct catalog *catalog, uint64_t file)
{
    return catalog_run(catalog, "DELETE FROM extent_counts WHERE file = ?", VALUES(file));
}

int extent_counts_list(struct catalog *catalog, uint64_t after, struct extent_count *rows,
                       size_t capacity)
{
    QUERY(query, catalog,
          "SELECT file, inode, count FROM extent_counts CROSS JOIN files ON id = file"
          " WHERE file > ? ORDER BY file",
          VALUES(after));
    size_t count = 0;
    int more = 0;
    while (count < capacity && (more = query_next(&query)) > 0)
        rows[count++] = (struct extent_count){query_number(&query, 0), query_number(&query, 1),
                                              query_number(&query, 2)};
    return more < 0 ? more : (int)count;
}

int audit_load(struct catalog *catalog, struct audit *audit)
{
    QUERY(query, catalog, "SELECT last_file, done_until FROM audit", NO_VALUES);
    const int found = query_next(&query);
    *audit = found > 0 ? (struct audit){query_number(&query, 0), query_number(&query, 1)}
                       : (struct audit){0};
    return MIN(found, 0);
}

int audit_save(struct catalog *catalog, const struct audit *audit)
{
    return catalog_run(catalog, "REPLACE INTO audit(rowid, last_file, done_until) VALUES(1, ?, ?)",
                       VALUES(audit->last_file, audit->done_until_us));
}

int audit_count_files(struct catalog *catalog, uint64_t *count)
{
    return catalog_get(catalog, "SELECT count(*) FROM files WHERE NOT flags & ?",
                       VALUES(FILE_DIRECTORY), count);
}

int layout_checks_clear(struct catalog *catalog)
{
    TRY(catalog_run(catalog, "DELETE FROM subvolumes", NO_VALUES));
    TRY(catalog_run(catalog, "DELETE FROM extent_counts", NO_VALUES));
    return catalog_run(catalog, "DELETE FROM audit", NO_VALUES);
}
