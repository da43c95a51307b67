/* Writing a table: an immutable file of changes, ordered by hash and then by location. */
#pragma once

#include "index/shard/pages.h"
#include "lib/state/writelog.h"

/* Pages are written so many at a time. */
#define TABLE_WRITE_PAGES ((size_t)64)

struct table_writer;

/* With `will_sync`, sync_file_range(2) starts writeback early, which shortens the later
 * fsync(2). */
int table_writer_new(int directory, bool will_sync, struct table_writer **made);

/* Removes the file unless it was finished. */
void table_writer_free(struct table_writer *writer);
DEFINE_CLEANUP(struct table_writer *, table_writer_free)

/* Changes must come in order. */
int table_writer_add(struct table_writer *writer, const struct change *change);

/* Adds changes that the join has seen already. Every kind but a removal becomes CHANGE_ADD. */
int table_writer_add_joined(struct table_writer *writer, const struct change *changes, size_t count,
                            bool keeps_removals);

/* The file is then complete but not synced. A table without entries gets no file. */
int table_writer_finish(struct table_writer *writer, struct table *table);
