/* Running SQL statements on a catalog. Only lib/state/ includes this. */
#pragma once

#include "lib/base/codec.h"
#include "lib/state/catalog.h"

#include <sqlite3.h>

/* Integer parameters, bound from ?1 on. */
struct values {
    const uint64_t *items;
    size_t count;
};
#define VALUES(...)                                   \
    ((struct values){(const uint64_t[]){__VA_ARGS__}, \
                     ARRAY_SIZE(((const uint64_t[]){__VA_ARGS__}))})
#define NO_VALUES ((struct values){NULL, 0})

struct query {
    struct catalog *catalog;
    sqlite3_stmt *statement;
    int error;
    int bound;
};

/* Declares a query that ends with its scope. `sql` must be a literal: it is prepared once and
 * cached by its address, so one text cannot be open twice. Errors come from query_next(). */
#define QUERY(name, catalog, sql, values) \
    CLEANUP(query_end) struct query name = query_start(catalog, sql, values)

struct query query_start(struct catalog *catalog, const char *sql, struct values values);
void query_end(struct query *query);

/* Binds the next parameter. The bytes must outlive the query. */
void query_bind(struct query *query, const void *bytes, size_t size);

/* Returns 1 with a row, 0 at the end. */
int query_next(struct query *query);
int query_columns(const struct query *query);
uint64_t query_number(const struct query *query, int column);

/* Valid until the next row. */
struct decoder query_bytes(const struct query *query, int column);

/* Copies a column as a string, truncated to fit `size`. */
void query_text(const struct query *query, int column, char *text, size_t size);

/* Runs a statement that gives no rows. */
int catalog_run(struct catalog *catalog, const char *sql, struct values values);

/* Returns 1 and the first value of the first row, or 0 and leaves `*value` alone. */
int catalog_get(struct catalog *catalog, const char *sql, struct values values, uint64_t *value);

/* The ID of the row that was last inserted, and how many rows the last statement changed. */
uint64_t catalog_last_id(const struct catalog *catalog);
uint64_t catalog_changes(const struct catalog *catalog);
