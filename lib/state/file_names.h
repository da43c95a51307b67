/* An index of the table `files` by name. Only a temporary copy of the catalog has it. */
#pragma once

#include "lib/state/catalog.h"
#include "lib/state/files.h"

/* Creates the index. It is a table that is filled row by row, since CREATE INDEX would sort in
 * memory. */
int file_names_create(struct catalog *catalog);

/* Returns 1 and the row in `parent` that has the name, or with `is_after` the next name. */
int file_names_find(struct catalog *catalog, uint64_t parent, const char *name, bool is_after,
                    struct file_row *row);
