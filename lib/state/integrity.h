/* Which format a catalog's file has, and whether it is corrupt. These functions give SQLite's
 * result codes. Before SQLITE_CORRUPT counts, rule out a failed read: see vfs_take_read_error(). */
#pragma once

#include <sqlite3.h>
#include <stdbool.h>
#include <stdint.h>

struct catalog_version {
    uint32_t number; /* PRAGMA user_version; 0 in a new file */
    bool has_tables;
    bool is_unfinished; /* a migration to `number` has begun, and its table `migration` exists */
    bool is_outdated;   /* it is unfinished, or older than state_version() */
};

int integrity_read_version(sqlite3 *database, struct catalog_version *version);

/* Gives SQLITE_CORRUPT if a table or an index of the current schema is missing or differs. */
int integrity_check_schema(sqlite3 *database);

/* Runs PRAGMA integrity_check, which reads the whole database. Checks the schema too, unless the
 * catalog has another format. Gives SQLITE_CORRUPT for a finding, SQLITE_INTERRUPT after a stop,
 * and else SQLITE_OK or why it could not tell. */
int integrity_check(sqlite3 *database);

/* While this is on, a request to stop ends a long statement with SQLITE_INTERRUPT. */
void interrupt_on_stop(sqlite3 *database, bool is_on);
