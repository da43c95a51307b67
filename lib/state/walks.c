/* A position is a series of varints: the root, the three fields of the listing's position, and a
 * stamp and an ID for each step. */
#include "lib/state/walks.h"

#include "lib/state/query.h"

#define VARINT_SIZE_MAX 10
#define POSITION_SIZE_MAX ((4 + 2 * DEPTH_MAX) * VARINT_SIZE_MAX)

static void decode_position(struct decoder in, struct walk_position *position)
{
    position->root = get_varint(&in);
    const uint64_t stage = get_varint(&in);
    position->listing.stage = (enum listing_stage)MIN(stage, LISTING_DONE);
    position->listing.place = get_varint(&in);
    position->listing.id = get_varint(&in);
    for (; decoder_left(&in) > 0 && !in.failed && position->depth < DEPTH_MAX; position->depth++) {
        position->steps[position->depth].stamp = get_varint(&in);
        position->steps[position->depth].id = get_varint(&in);
    }
    position->is_set = !in.failed;
}

static size_t encode_position(const struct walk_position *position, uint8_t *bytes)
{
    if (!position->is_set)
        return 0;
    uint8_t *at = put_varint(put_varint(bytes, position->root), position->listing.stage);
    at = put_varint(put_varint(at, position->listing.place), position->listing.id);
    for (size_t i = 0; i < position->depth; i++)
        at = put_varint(put_varint(at, position->steps[i].stamp), position->steps[i].id);
    return (size_t)(at - bytes);
}

int walks_load(struct catalog *catalog, struct walk_row *row)
{
    QUERY(query, catalog,
          "SELECT walked_ms, phase, credit_ms, unfinished, position FROM walks WHERE key = ?",
          VALUES(row->key));
    *row = (struct walk_row){.key = row->key};
    const int found = query_next(&query);
    if (found <= 0)
        return found;
    row->walked_ms = query_number(&query, 0);
    row->phase = query_number(&query, 1);
    row->credit_ms = query_number(&query, 2);
    row->is_unfinished = query_number(&query, 3) != 0;
    decode_position(query_bytes(&query, 4), &row->position);
    return 0;
}

int walks_save(struct catalog *catalog, const struct walk_row *row, const char *path, uint64_t now)
{
    uint8_t position[POSITION_SIZE_MAX];
    QUERY(query, catalog, "REPLACE INTO walks VALUES(?, ?, ?, ?, ?, ?, ?, ?, ?)",
          VALUES(row->key, catalog_owner(catalog), now, row->walked_ms, row->phase, row->credit_ms,
                 row->is_unfinished));
    query_bind(&query, path, strlen(path));
    query_bind(&query, position, encode_position(&row->position, position));
    return query_next(&query);
}

int walks_next_unfinished(struct catalog *catalog, uint64_t *key, char **path)
{
    QUERY(query, catalog,
          "SELECT key, path FROM walks WHERE " NOT_REMOTE " AND key > ?2 AND unfinished LIMIT 1",
          VALUES(catalog_owner(catalog), *key));
    const int found = query_next(&query);
    if (found <= 0)
        return found;
    char text[PATH_LENGTH_MAX + 1];
    *key = query_number(&query, 0);
    query_text(&query, 1, text, sizeof(text));
    *path = strdup(text);
    return *path ? 1 : -ENOMEM;
}

int walks_release_lost(struct catalog *catalog, uint64_t key)
{
    TRY(files_move_all(catalog, walks_parent_of_lost(key, false), PARENT_LOST, 0));
    return files_move_all(catalog, walks_parent_of_lost(key, true), PARENT_LOST, 0);
}

int walks_delete(struct catalog *catalog, uint64_t key)
{
    TRY(walks_release_lost(catalog, key));
    return catalog_run(catalog, "DELETE FROM walks WHERE key = ?", VALUES(key));
}

int walks_expire(struct catalog *catalog, uint64_t time)
{
    uint64_t key = 0;
    int more;
    while ((more = catalog_get(catalog, "SELECT key FROM walks WHERE saved_ms < ? LIMIT 1",
                               VALUES(time), &key)) > 0)
        TRY(walks_delete(catalog, key));
    return more;
}

int walks_clear(struct catalog *catalog)
{
    return catalog_run(catalog, "DELETE FROM walks", NO_VALUES);
}
