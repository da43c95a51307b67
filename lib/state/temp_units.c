#include "lib/state/temp_units.h"

#include "lib/state/chunk_query.h"

/* `chunk` is NULL for a claimed unit. `verdicts` has a row for each chunk that was verified. */
static const char schema[] =
    "CREATE TABLE units(name BLOB PRIMARY KEY, chunk BLOB, start INT, length INT) WITHOUT ROWID;"
    "CREATE TABLE verdicts(chunk BLOB PRIMARY KEY, is_sound INT) WITHOUT ROWID";

int temp_units_open(struct catalog **opened)
{
    return catalog_open_temporary(schema, opened);
}

int temp_units_put(struct catalog *units, const uint8_t name[SHA256_SIZE],
                   const struct unit_location *location)
{
    return query_with_unit(
        units, "REPLACE INTO units(start, length, name, chunk) VALUES(?, ?, ?, ?)", name, location);
}

int temp_units_claim(struct catalog *units, const uint8_t name[SHA256_SIZE])
{
    QUERY(query, units, "REPLACE INTO units(name) VALUES(?)", NO_VALUES);
    query_bind(&query, name, SHA256_SIZE);
    return query_next(&query);
}

int temp_units_set_verified(struct catalog *units, const uint8_t chunk[CHUNK_NAME_SIZE],
                            bool is_intact)
{
    return query_with_chunk(units, "REPLACE INTO verdicts(is_sound, chunk) VALUES(?, ?)",
                            VALUES(is_intact), chunk, NULL);
}

int temp_units_state(struct catalog *units, const uint8_t name[SHA256_SIZE],
                     uint8_t chunk[CHUNK_NAME_SIZE])
{
    QUERY(query, units,
          "SELECT chunk, is_sound IS NULL, is_sound FROM units LEFT JOIN verdicts USING(chunk)"
          " WHERE name = ?",
          NO_VALUES);
    query_bind(&query, name, SHA256_SIZE);
    const int found = query_next(&query);
    TRY(found);
    if (!found)
        return UNIT_ABSENT;
    if (!query_chunk_name(&query, 0, chunk))
        return UNIT_CLAIMED;
    if (query_number(&query, 1))
        return UNIT_UNVERIFIED;
    return query_number(&query, 2) ? UNIT_INTACT : UNIT_DAMAGED;
}

int temp_units_locate(struct catalog *units, const uint8_t name[SHA256_SIZE],
                      struct unit_location *location)
{
    QUERY(query, units, "SELECT chunk, start, length FROM units WHERE name = ?", NO_VALUES);
    query_bind(&query, name, SHA256_SIZE);
    const int found = query_next(&query);
    if (found > 0) {
        query_chunk_name(&query, 0, location->chunk);
        location->offset = (uint32_t)query_number(&query, 1);
        location->length = (uint32_t)query_number(&query, 2);
    }
    return found;
}

int temp_units_each_chunk(struct catalog *units, chunk_visitor visit, void *context)
{
    return query_each_chunk(units, "SELECT chunk FROM units", visit, context);
}
