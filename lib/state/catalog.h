/* The catalog: one SQLite database for all hosts, guarded by flock and not by SQLite's own locks,
 * which a cluster filesystem ignores. For one thread at a time.
 *
 * The first query takes the lock and begins a transaction; catalog_commit() ends both. After an
 * error that rolls the transaction back, every call gives that error, until the catalog is closed.
 */
#pragma once

#include "lib/base/record.h"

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

/* Whether any row has changed since it was opened. */
bool catalog_is_changed(const struct catalog *catalog);
