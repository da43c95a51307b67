#include "lib/state/temp_downloads.h"

#include "lib/state/chunk_query.h"

static const char schema[] =
    "CREATE TABLE chunks(number INTEGER PRIMARY KEY, name BLOB UNIQUE);"
    "CREATE TABLE wants(chunk INT, start INT, position INT, end INT, note INT,"
    " PRIMARY KEY(chunk, start, position)) WITHOUT ROWID;";

int temp_downloads_open(struct catalog **opened)
{
    return catalog_open_temporary(schema, opened);
}

/* The UPDATE changes nothing. With DO NOTHING, RETURNING would give no row for a known chunk. */
int temp_downloads_number_chunk(struct catalog *downloads, const uint8_t name[CHUNK_NAME_SIZE],
                                uint64_t *number)
{
    TRY(query_with_chunk(downloads,
                         "INSERT INTO chunks(name) VALUES(?)"
                         " ON CONFLICT DO UPDATE SET number = number RETURNING number",
                         NO_VALUES, name, number));
    return 0;
}

int temp_downloads_add(struct catalog *downloads, const struct download *download)
{
    return catalog_run(
        downloads, "INSERT INTO wants VALUES(?, ?, ?, ?, ?)",
        VALUES(download->chunk, download->start, download->position, download->end, download->tag));
}

int temp_downloads_next(struct catalog *downloads, struct download *cursor, struct download *batch,
                        size_t capacity)
{
    QUERY(query, downloads,
          "SELECT chunk, position, start, end, note FROM wants"
          " WHERE (chunk, start, position) > (?, ?, ?) ORDER BY chunk, start, position",
          VALUES(cursor->chunk, cursor->start, cursor->position));
    size_t count = 0;
    int more = 0;
    while (count < capacity && (more = query_next(&query)) > 0 &&
           (count == 0 || query_number(&query, 0) == cursor->chunk)) {
        *cursor = (struct download){
            .chunk = query_number(&query, 0),
            .position = query_number(&query, 1),
            .start = (uint32_t)query_number(&query, 2),
            .end = (uint32_t)query_number(&query, 3),
            .tag = (uint32_t)query_number(&query, 4),
        };
        batch[count++] = *cursor;
    }
    return more < 0 ? more : (int)count;
}
