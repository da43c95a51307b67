#include "lib/state/pulled_units.h"

#include "lib/state/location.h"
#include "lib/state/query.h"

int pulled_units_add(struct catalog *catalog, uint64_t name, uint64_t location)
{
    return catalog_run(catalog, "INSERT OR IGNORE INTO pulled_units VALUES(?, ?, ?)",
                       VALUES(name, location_file(location), location_block(location)));
}

int pulled_units_find(struct catalog *catalog, uint64_t name, uint64_t *location)
{
    QUERY(query, catalog,
          "SELECT file, block FROM pulled_units WHERE name = ? ORDER BY file DESC LIMIT 1",
          VALUES(name));
    const int found = query_next(&query);
    if (found > 0)
        *location = location_make(query_number(&query, 0), query_number(&query, 1));
    return found;
}

int pulled_units_drop_file(struct catalog *catalog, uint64_t file)
{
    return catalog_run(catalog, "DELETE FROM pulled_units WHERE file = ?", VALUES(file));
}

int pulled_units_clear(struct catalog *catalog)
{
    return catalog_run(catalog, "DELETE FROM pulled_units", NO_VALUES);
}
