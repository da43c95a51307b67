/* The catalog: one SQLite database for all hosts. It is guarded by flock(2) on a separate file,
 * because OCFS2 does not always carry SQLite's fcntl(2) locks between hosts. For one thread at a
 * time.
 *
 * The first query takes the lock and begins a transaction; catalog_commit() ends both. After an
 * error that makes SQLite roll the transaction back, every call gives that error until the catalog
 * is closed. */
#pragma once

#include "lib/base/record.h"

#define CATALOG_FILE "catalog.db"
#define JOURNAL_SUFFIX "-journal" /* SQLite appends it to the name of the database */

struct catalog;

/* Tunes SQLite for the whole process. It has an effect only before the first catalog is opened. */
void catalog_configure(void);

/* Opens or creates the catalog in the directory `state`. The caller keeps both descriptors open
 * until catalog_close(). A newer format gives ERROR_TOO_NEW. */
int catalog_open(int state, int lock, struct catalog **opened);

/* Whether its format is older, or a migration is unfinished: see migrate.h. Such a catalog serves
 * only queries that read tables which it has, and none while the migration is unfinished. Any other
 * query logs the reason and gives ERROR_LOGGED. */
bool catalog_needs_migration(const struct catalog *catalog);

/* Logs that the state must be migrated first, and how. Gives ERROR_LOGGED. */
int catalog_refuse_outdated(const struct catalog *catalog);

/* A private database with its own schema. Pages that outgrow the cache go to an unlinked file in
 * TMPDIR or /var/tmp. Its errors are logged, except -ENOMEM. */
int catalog_open_temporary(const char *schema, struct catalog **opened);

/* Rolls back what is not committed. */
void catalog_close(struct catalog *catalog);
DEFINE_CLEANUP(struct catalog *, catalog_close)

/* Takes the lock and begins a transaction, as the first query would. */
int catalog_hold(struct catalog *catalog);

/* Commits with fsync(2), and releases the lock. No query may be open. */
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

/* Pauses after a commit. flock(2) is not fair: without the pause, the caller would have the lock
 * back before a waiter wakes. */
void catalog_let_waiters_in(void);

/* Whether any row has changed since it was opened. */
bool catalog_is_changed(const struct catalog *catalog);

/* The size of its file once the open transaction is committed. */
int catalog_size(struct catalog *catalog, uint64_t *bytes);
