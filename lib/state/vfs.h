/* How SQLite reaches the catalog's files. */
#pragma once

/* Returns the name of a VFS that takes no fcntl(2) locks and does not resolve symbolic links. The
 * path leads through /proc/self/fd to the state directory, so the owner of a parent directory
 * cannot redirect it. NULL without memory. */
const char *vfs_register(void);

/* Where this thread's temporary files go under `temp_store = FILE`. -1 restores the default. */
void vfs_set_temp_directory(int directory);

/* The negative errno of a read that has failed in this thread since the last call, or 0. SQLite
 * itself hides it: EIO, ENXIO and ERANGE become SQLITE_CORRUPT, and PRAGMA integrity_check reports
 * any page that it cannot read as a finding. */
int vfs_take_read_error(void);
