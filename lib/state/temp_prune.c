#include "lib/state/temp_prune.h"

#include "lib/state/chunk_query.h"

/* `doomed` holds the obsolete chunks, and `listed` the chunks that the store has. */
static const char schema[] = "CREATE TABLE needed(chunk BLOB, start INT, length INT, name BLOB,"
                             " PRIMARY KEY(chunk, start, length, name)) WITHOUT ROWID;"
                             "CREATE TABLE doomed(chunk BLOB PRIMARY KEY) WITHOUT ROWID;"
                             "CREATE TABLE listed(chunk BLOB PRIMARY KEY) WITHOUT ROWID;";

int temp_prune_open(struct catalog **opened)
{
    return catalog_open_temporary(schema, opened);
}

int temp_prune_add_needed(struct catalog *prune, const uint8_t name[SHA256_SIZE],
                          const struct unit_location *location)
{
    return query_with_unit(
        prune, "INSERT OR IGNORE INTO needed(start, length, name, chunk) VALUES(?, ?, ?, ?)", name,
        location);
}

int temp_prune_is_needed(struct catalog *prune, const uint8_t name[SHA256_SIZE],
                         const struct unit_location *location)
{
    return query_with_unit(
        prune, "SELECT 1 FROM needed WHERE start = ? AND length = ? AND name = ? AND chunk = ?",
        name, location);
}

int temp_prune_count_needed(struct catalog *prune, const uint8_t chunk[CHUNK_NAME_SIZE],
                            uint64_t *count)
{
    TRY(query_with_chunk(prune, "SELECT count(*) FROM needed WHERE chunk = ?", NO_VALUES, chunk,
                         count));
    return 0;
}

int temp_prune_add_chunk(struct catalog *prune, const uint8_t chunk[CHUNK_NAME_SIZE])
{
    return query_with_chunk(prune, "INSERT OR IGNORE INTO listed VALUES(?)", NO_VALUES, chunk,
                            NULL);
}

int temp_prune_each_unused(struct catalog *prune, chunk_visitor visit, void *context)
{
    return query_each_chunk(prune,
                            "SELECT chunk FROM listed"
                            " WHERE NOT EXISTS(SELECT 1 FROM needed WHERE chunk = listed.chunk)",
                            visit, context);
}

int temp_prune_each_used(struct catalog *prune, chunk_visitor visit, void *context)
{
    return query_each_chunk(
        prune,
        "SELECT chunk FROM listed WHERE EXISTS(SELECT 1 FROM needed WHERE chunk = listed.chunk)",
        visit, context);
}

int temp_prune_set_obsolete(struct catalog *prune, const uint8_t chunk[CHUNK_NAME_SIZE],
                            bool is_obsolete)
{
    return query_with_chunk(
        prune, is_obsolete ? "INSERT INTO doomed VALUES(?)" : "DELETE FROM doomed WHERE chunk = ?",
        NO_VALUES, chunk, NULL);
}

int temp_prune_each_obsolete(struct catalog *prune, chunk_visitor visit, void *context)
{
    return query_each_chunk(prune, "SELECT chunk FROM doomed", visit, context);
}
