/* The catalog's table `file_ids`: one row with a range of IDs, and a counter in it.
 *
 * IDs are given out cyclically, as the kernel does with PIDs: the counter skips those that a row of
 * `files` has, and starts again at the end of the range. So only live rows count toward the limit.
 *
 * An ID is usually free for a whole cycle, but it can also be reused right after its row is
 * deleted. Whatever keeps an ID without owning the row must therefore take it as a hint:
 *
 * - The removals of the old file are logged before its row is deleted, so the index is exact. An
 *   older match may name the new row. To the planner that is a file that has been overwritten.
 * - Block lists, cached extents and deferred work are deleted before the row.
 * - A handoff or an inotify watch leads to a look at the new row, which finds nothing to do.
 * - A copy of the old row cannot be stored over the new one: see files_save(). */
#pragma once

#include "lib/state/catalog.h"

/* Gives an ID that no row has, or ERROR_NO_FILE_ID. Insert its row before the next commit. */
int file_ids_allocate(struct catalog *catalog, uint64_t *id);
