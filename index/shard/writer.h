/* Writing a sorted run: an immutable file of changes, ordered by hash and then by location. */
#pragma once

#include "index/shard/pages.h"
#include "lib/state/writelog.h"

/* Pages are written so many at a time. */
#define TABLE_WRITE_PAGES ((size_t)64)

struct table_writer;

/* With `will_sync`, the pages start for the disk as they are written. */
int table_writer_new(int directory, bool will_sync, struct table_writer **made);

/* Removes the file unless it was finished. */
void table_writer_free(struct table_writer *writer);
DEFINE_CLEANUP(struct table_writer *, table_writer_free)

/* Changes must come in order. */
int table_writer_add(struct table_writer *writer, const struct change *change);

/* Adds changes that have been joined. Their kinds only need to tell removals from the rest. */
int table_writer_add_joined(struct table_writer *writer, const struct change *changes, size_t count,
                            bool keeps_removals);

/* The file is complete but not yet synced. A run without entries gets none. */
int table_writer_finish(struct table_writer *writer, struct table *table);
