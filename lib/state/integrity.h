/* Proof of whether a catalog's file is corrupt. */
#pragma once

#include <sqlite3.h>

/* Reads the whole database. Gives SQLITE_CORRUPT if its structure is wrong or it lacks a table or
 * an index of ours, SQLITE_INTERRUPT after a stop, and else SQLITE_OK or why it could not tell. The
 * caller must rule out a failed read: see vfs_take_read_error(). */
int integrity_check(sqlite3 *database);
