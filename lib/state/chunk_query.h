/* Statements that take or give the names of an image store's chunks and units. Only lib/state/
 * includes this. As for QUERY(), `sql` must be a literal. */
#pragma once

#include "lib/state/query.h"
#include "lib/state/unit_location.h"

/* Runs a statement whose last parameter, after `values`, is a chunk name. Returns 1 if it gives a
 * row, and stores the first column in `*number` unless that is NULL. */
int query_with_chunk(struct catalog *catalog, const char *sql, struct values values,
                     const uint8_t *chunk, uint64_t *number);

/* Runs a statement whose parameters are a unit's offset, length, name and chunk, in that order.
 * Returns 1 if it gives a row. */
int query_with_unit(struct catalog *catalog, const char *sql, const uint8_t *name,
                    const struct unit_location *location);

/* Copies a chunk name out of a column. Returns false if the column is NULL. */
bool query_chunk_name(const struct query *query, int column, uint8_t name[CHUNK_NAME_SIZE]);

/* Visits the chunk name in the first column of each row. Gives -ECANCELED after a stop signal. */
int query_each_chunk(struct catalog *catalog, const char *sql, chunk_visitor visit, void *context);
