#include "lib/state/regions.h"

#include "lib/state/query.h"

/* `pending` counts the scans that must still visit the region. */

#define FILE_RANGE(file) VALUES(location_make(file, 0), location_make((file) + 1, 0))

int region_files_get(struct catalog *catalog, uint64_t file, struct region_file *row)
{
    QUERY(query, catalog,
          "SELECT subvolume, generation, size, appended_from, listed FROM region_files"
          " WHERE file = ?",
          VALUES(file));
    const int found = query_next(&query);
    *row = (struct region_file){.file = file};
    if (found > 0)
        *row = (struct region_file){file,
                                    query_number(&query, 0),
                                    query_number(&query, 1),
                                    query_number(&query, 2),
                                    query_number(&query, 3),
                                    query_number(&query, 4) != 0};
    return found;
}

int region_files_save(struct catalog *catalog, const struct region_file *row)
{
    return catalog_run(catalog, "REPLACE INTO region_files VALUES(?, ?, ?, ?, ?, ?)",
                       VALUES(row->file, row->subvolume, row->generation, row->size,
                              row->appended_from, row->is_listed));
}

int regions_update(struct catalog *catalog, uint64_t start, uint64_t digest, uint64_t bytes)
{
    if (digest == 0)
        return catalog_run(catalog,
                           "UPDATE regions SET digest = 0, bytes = 0, pending = max(pending, 1)"
                           " WHERE start = ? AND digest != 0",
                           VALUES(start));
    return catalog_run(catalog,
                       "INSERT INTO regions VALUES(?1, ?2, ?3, 1) ON CONFLICT DO UPDATE"
                       " SET digest = ?2, bytes = ?3, pending = max(pending, 1) WHERE digest != ?2",
                       VALUES(start, digest, bytes));
}

int regions_make_pending(struct catalog *catalog, uint64_t location, uint64_t scans)
{
    return catalog_run(catalog,
                       "INSERT INTO regions VALUES(?1, 0, 0, ?2) ON CONFLICT DO UPDATE"
                       " SET pending = ?2 WHERE pending < ?2",
                       VALUES(align_down(location, REGION_BLOCKS), scans));
}

int regions_settle(struct catalog *catalog, uint64_t file)
{
    TRY(catalog_run(catalog,
                    "DELETE FROM regions WHERE start >= ? AND start < ? AND digest = 0"
                    " AND pending < 2",
                    FILE_RANGE(file)));
    TRY(catalog_run(catalog,
                    "UPDATE regions SET pending = pending - 1 WHERE start >= ? AND start < ?"
                    " AND pending > 0",
                    FILE_RANGE(file)));
    return catalog_run(catalog, "UPDATE region_files SET listed = 1 WHERE file = ?", VALUES(file));
}

int regions_next(struct catalog *catalog, uint64_t file, bool is_pending, uint64_t *block)
{
    uint64_t start = 0;
    const int found = catalog_get(
        catalog,
        "SELECT start FROM regions WHERE start >= ? AND start < ? AND pending >= ? LIMIT 1",
        VALUES(location_make(file, 0) + align_down(*block, REGION_BLOCKS),
               location_make(file + 1, 0), is_pending),
        &start);
    if (found > 0)
        *block = MAX(*block, location_block(start));
    return found;
}

int regions_sum_bytes(struct catalog *catalog, uint64_t file, uint64_t *bytes)
{
    TRY(catalog_get(catalog, "SELECT sum(bytes) FROM regions WHERE start >= ? AND start < ?",
                    FILE_RANGE(file), bytes));
    return 0;
}

int regions_drop_file(struct catalog *catalog, uint64_t file)
{
    struct region_file row;
    const int found = region_files_get(catalog, file, &row);
    if (found <= 0)
        return found;
    TRY(catalog_run(catalog, "DELETE FROM regions WHERE start >= ? AND start < ?",
                    FILE_RANGE(file)));
    TRY(catalog_run(catalog, "DELETE FROM region_files WHERE file = ?", VALUES(file)));
    return 1;
}

int regions_clear(struct catalog *catalog)
{
    TRY(catalog_run(catalog, "DELETE FROM regions", NO_VALUES));
    return catalog_run(catalog, "DELETE FROM region_files", NO_VALUES);
}
