#include "lib/state/chunk_query.h"

#include "lib/base/stop.h"

int query_with_chunk(struct catalog *catalog, const char *sql, struct values values,
                     const uint8_t *chunk, uint64_t *number)
{
    QUERY(query, catalog, sql, values);
    query_bind(&query, chunk, CHUNK_NAME_SIZE);
    const int found = query_next(&query);
    if (found > 0 && number)
        *number = query_number(&query, 0);
    return found;
}

int query_with_unit(struct catalog *catalog, const char *sql, const uint8_t *name,
                    const struct unit_location *location)
{
    QUERY(query, catalog, sql, VALUES(location->offset, location->length));
    query_bind(&query, name, SHA256_SIZE);
    query_bind(&query, location->chunk, CHUNK_NAME_SIZE);
    return query_next(&query);
}

bool query_chunk_name(const struct query *query, int column, uint8_t name[CHUNK_NAME_SIZE])
{
    struct decoder in = query_bytes(query, column);
    get_bytes(&in, name, CHUNK_NAME_SIZE);
    return !in.failed;
}

int query_each_chunk(struct catalog *catalog, const char *sql, chunk_visitor visit, void *context)
{
    QUERY(query, catalog, sql, NO_VALUES);
    int more;
    while ((more = query_next(&query)) > 0) {
        uint8_t name[CHUNK_NAME_SIZE];
        query_chunk_name(&query, 0, name);
        TRY(stop_check());
        TRY(visit(name, context));
    }
    return more;
}
