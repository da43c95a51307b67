/* How SQLite reaches the catalog's files. */
#pragma once

/* Returns the name of a VFS that takes no locks, and does not resolve the path: that goes through
 * our descriptor of the state directory, so whoever owns a directory above cannot redirect it.
 * NULL without memory. */
const char *vfs_register(void);

/* The negative errno of a read that has failed in this thread since the last call, or 0. SQLite
 * itself hides it: EIO, ENXIO and ERANGE become SQLITE_CORRUPT, and PRAGMA integrity_check reports
 * any page that it cannot read as a finding. */
int vfs_take_read_error(void);
