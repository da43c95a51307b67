/* The inside of struct catalog, for catalog.c, catalog_error.c, query.c and migrate.c. */
#pragma once

#include "lib/state/catalog.h"
#include "lib/state/integrity.h"

/* Prepared statements by the address of their text: open addressing, at most half full. */
struct statement_cache {
    struct cached_statement {
        const char *sql; /* NULL in a free slot */
        sqlite3_stmt *statement;
    } * slots;
    size_t count, capacity;
};

struct catalog {
    sqlite3 *database;
    int state, lock; /* -1 in a temporary database */
    struct catalog_version version;
    bool is_migrating; /* this connection runs the migration */
    uint64_t owner;
    uint64_t held_since_ms; /* 0 while the lock is free */
    int read_error;         /* once read(2) has failed, SQLITE_CORRUPT proves nothing */
    int rollback_error;     /* what has made SQLite roll back the transaction */
    struct statement_cache statements;
};

/* Runs a script of statements without caching them. It does not take the lock. */
int catalog_execute(struct catalog *catalog, const char *sql);

/* Sets user_version to state_version(), in the current transaction. */
int catalog_set_version(struct catalog *catalog);

/* Turns the result of an SQLite call into 0 or one of our errors. Clear errno before a call that
 * may write: SQLite records no cause when a commit fails. */
int catalog_translate(struct catalog *catalog, int code);

void statement_cache_free(struct statement_cache *cache);
