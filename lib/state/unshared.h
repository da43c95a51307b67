/* The list of files that `dedupctl unshare` has given blocks of their own. To a pass that looks
 * like a defragmentation, which it would undo. The command does not lock the state, so it appends
 * to a file in the state directory, and the next pass moves the entries to the catalog. */
#pragma once

#include "lib/state/volume.h"

#define UNSHARED_FILE "unshared"

/* Adds a file. Call it before the file's blocks move. */
int unshared_add(int state, uint64_t subvolume, uint64_t inode);

/* Makes the listed files FILE_UNSHARED, commits, and empties the list. */
int unshared_collect(struct volume *volume);
