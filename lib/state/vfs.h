/* How SQLite reaches the catalog's files. */
#pragma once

/* Returns the name of a VFS that takes no locks, and does not resolve the path: that goes through
 * our descriptor of the state directory, so whoever owns a directory above cannot redirect it.
 * NULL without memory. */
const char *vfs_register(void);
