#include "lib/state/file_names.h"

#include "lib/state/query.h"

int file_names_create(struct catalog *catalog)
{
    TRY(catalog_run(catalog,
                    "CREATE TABLE names(parent INT, name BLOB, id INT, PRIMARY KEY(parent, name))"
                    " WITHOUT ROWID",
                    NO_VALUES));
    return catalog_run(
        catalog, "INSERT OR IGNORE INTO names SELECT parent, name, id FROM files WHERE parent > ?",
        VALUES(PARENT_NONE));
}

int file_names_find(struct catalog *catalog, uint64_t parent, const char *name, bool is_after,
                    struct file_row *row)
{
    QUERY(query, catalog,
          is_after ? "SELECT id FROM names WHERE parent = ? AND name > ? ORDER BY name LIMIT 1"
                   : "SELECT id FROM names WHERE parent = ? AND name = ?",
          VALUES(parent));
    query_bind(&query, name, strlen(name));
    const int found = query_next(&query);
    return found <= 0 ? found : files_get(catalog, query_number(&query, 0), row);
}
