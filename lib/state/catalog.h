/* The catalog: one SQLite database for all hosts, guarded by flock and not by SQLite's own locks,
 * which a cluster filesystem ignores. For one thread at a time.
 *
 * The first query takes the lock and begins a transaction; catalog_commit() ends both. After an
 * error that rolls the transaction back, every call gives that error, until the catalog is closed.
 */
#pragma once

#include "lib/base/record.h"

#include <sqlite3.h>

#define CATALOG_FILE "catalog.db"
#define JOURNAL_SUFFIX "-journal" /* SQLite's, after the name of the database */

struct catalog;

/* Opens or creates the catalog in `state`. `lock` stays the caller's, and open. */
int catalog_open(int state, int lock, struct catalog **opened);

/* A database of this process alone, with tables of its own. What outgrows its cache goes to a
 * nameless file in TMPDIR or /var/tmp. Its errors are logged, but for -ENOMEM. */
int catalog_open_temporary(const char *schema, struct catalog **opened);

/* Rolls back what is not committed. */
void catalog_close(struct catalog *catalog);
DEFINE_CLEANUP(struct catalog *, catalog_close)

/* Takes the lock, as the first query would. */
int catalog_hold(struct catalog *catalog);

/* No query may be open. */
int catalog_commit(struct catalog *catalog);

/* The same, but it keeps the lock and begins the next transaction. */
int catalog_commit_and_hold(struct catalog *catalog);

/* Reads the whole database, and gives ERROR_CATALOG_DAMAGED if its structure is wrong. */
int catalog_verify(struct catalog *catalog);

/* The host in whose name rows are claimed. With 0, the default, all rows count as ours. */
void catalog_set_owner(struct catalog *catalog, uint64_t host);
uint64_t catalog_owner(const struct catalog *catalog);

/* How long the lock has been held, or 0. */
uint64_t catalog_held_ms(const struct catalog *catalog);

/* The ID of the row that was last inserted, and how many rows the last statement changed. */
uint64_t catalog_last_id(const struct catalog *catalog);
uint64_t catalog_changes(const struct catalog *catalog);

/* Whether any row has changed since it was opened. */
bool catalog_is_changed(const struct catalog *catalog);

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
 * found again by its address, so one text cannot be open twice. Errors come from query_next(). */
#define QUERY(name, catalog, sql, values) \
    CLEANUP(query_end) struct query name = query_start(catalog, sql, values)

struct query query_start(struct catalog *catalog, const char *sql, struct values values);
void query_end(struct query *query);

/* Binds the next parameter. The bytes must outlive the query. */
void query_bind(struct query *query, const void *bytes, size_t size);

/* Returns 1 with a row, 0 at the end. */
int query_next(struct query *query);
uint64_t query_number(const struct query *query, int column);

/* Valid until the next row. */
struct decoder query_bytes(const struct query *query, int column);

/* Copies a column as a string, cut to `size`. */
void query_text(const struct query *query, int column, char *text, size_t size);

/* Runs a statement that gives no rows. */
int catalog_run(struct catalog *catalog, const char *sql, struct values values);

/* Returns 1 and the first value of the first row, or 0 and leaves `*value` alone. */
int catalog_get(struct catalog *catalog, const char *sql, struct values values, uint64_t *value);
