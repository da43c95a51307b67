#include "lib/state/query.h"

#include "lib/state/catalog_private.h"

_Static_assert(SQLITE_VERSION_NUMBER >= 3035000, "RETURNING needs SQLite 3.35");

/* The slot that holds `sql`, or else the free one for it. The capacity is odd, so that aligned
 * addresses spread over all slots. */
static struct cached_statement *find_slot(const struct statement_cache *cache, const char *sql)
{
    size_t slot = (uintptr_t)sql % cache->capacity;
    while (cache->slots[slot].sql && cache->slots[slot].sql != sql)
        slot = (slot + 1) % cache->capacity;
    return &cache->slots[slot];
}

static int grow(struct statement_cache *cache)
{
    struct statement_cache larger = {.count = cache->count, .capacity = cache->capacity * 2 + 127};
    larger.slots = calloc(larger.capacity, sizeof(*larger.slots));
    if (!larger.slots)
        return -ENOMEM;
    for (size_t i = 0; i < cache->capacity; i++)
        if (cache->slots[i].sql)
            *find_slot(&larger, cache->slots[i].sql) = cache->slots[i];
    free(cache->slots);
    *cache = larger;
    return 0;
}

void statement_cache_free(struct statement_cache *cache)
{
    for (size_t i = 0; i < cache->capacity; i++)
        sqlite3_finalize(cache->slots[i].statement);
    free(cache->slots);
}

static int prepare(struct catalog *catalog, const char *sql, sqlite3_stmt **statement)
{
    struct statement_cache *cache = &catalog->statements;
    if (cache->count >= cache->capacity / 2)
        TRY(grow(cache));
    struct cached_statement *slot = find_slot(cache, sql);
    if (!slot->sql) {
        TRY(catalog_translate(catalog, sqlite3_prepare_v3(catalog->database, sql, -1,
                                                          SQLITE_PREPARE_PERSISTENT,
                                                          &slot->statement, NULL)));
        slot->sql = sql;
        cache->count++;
    }
    *statement = slot->statement;
    return 0;
}

/* Only a migration writes to an older format, and only it knows which rows it has yet to move. */
static int check_format(const struct catalog *catalog, sqlite3_stmt *statement)
{
    if (!catalog->version.is_outdated || catalog->is_migrating ||
        (sqlite3_stmt_readonly(statement) && !catalog->version.is_unfinished))
        return 0;
    return catalog_refuse_outdated(catalog);
}

struct query query_start(struct catalog *catalog, const char *sql, struct values values)
{
    struct query query = {.catalog = catalog, .error = catalog_hold(catalog)};
    if (query.error == 0)
        query.error = prepare(catalog, sql, &query.statement);
    if (query.error == 0)
        query.error = check_format(catalog, query.statement);
    for (size_t i = 0; i < values.count && query.error == 0; i++)
        query.error = catalog_translate(
            catalog, sqlite3_bind_int64(query.statement, ++query.bound, (int64_t)values.items[i]));
    return query;
}

void query_end(struct query *query)
{
    sqlite3_reset(query->statement);
}

void query_bind(struct query *query, const void *bytes, size_t size)
{
    if (query->error == 0)
        query->error =
            catalog_translate(query->catalog, sqlite3_bind_blob64(query->statement, ++query->bound,
                                                                  bytes, size, SQLITE_STATIC));
}

int query_next(struct query *query)
{
    TRY(query->error);
    TRY(query->catalog->rollback_error);
    errno = 0;
    const int code = sqlite3_step(query->statement);
    TRY(catalog_translate(query->catalog, code));
    return code == SQLITE_ROW;
}

int query_columns(const struct query *query)
{
    return sqlite3_column_count(query->statement);
}

uint64_t query_number(const struct query *query, int column)
{
    return (uint64_t)sqlite3_column_int64(query->statement, column);
}

struct decoder query_bytes(const struct query *query, int column)
{
    const void *bytes = sqlite3_column_blob(query->statement, column);
    if (!bytes)
        return decoder_over("", 0);
    return decoder_over(bytes, (size_t)sqlite3_column_bytes(query->statement, column));
}

void query_text(const struct query *query, int column, char *text, size_t size)
{
    struct decoder in = query_bytes(query, column);
    const size_t length = MIN(decoder_left(&in), size - 1);
    get_bytes(&in, text, length);
    text[length] = '\0';
}

int catalog_run(struct catalog *catalog, const char *sql, struct values values)
{
    QUERY(query, catalog, sql, values);
    TRY(query_next(&query));
    return 0;
}

int catalog_get(struct catalog *catalog, const char *sql, struct values values, uint64_t *value)
{
    QUERY(query, catalog, sql, values);
    const int found = query_next(&query);
    if (found > 0)
        *value = query_number(&query, 0);
    return found;
}

uint64_t catalog_last_id(const struct catalog *catalog)
{
    return (uint64_t)sqlite3_last_insert_rowid(catalog->database);
}

uint64_t catalog_changes(const struct catalog *catalog)
{
    return (uint64_t)sqlite3_changes(catalog->database);
}
