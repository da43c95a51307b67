/* Changes to files that commit together with a transaction of the catalog.
 *
 * New content goes to a staged file, and a row of `migration_renames` names its target. Staged
 * files get fsync(2) before the commit and rename(2) after it. After a crash, the committed rows
 * are replayed, and any other staged file is removed. */
#pragma once

#include "lib/state/migration_step.h"

/* `migration_queue` lists the files that the current step has yet to convert. */
#define MIGRATION_FILES_CREATE                                                            \
    "CREATE TABLE migration_queue(name BLOB);"                                            \
    "CREATE TABLE migration_renames(id INTEGER PRIMARY KEY, removes INT, directory BLOB," \
    " name BLOB, UNIQUE(directory, name));"
#define MIGRATION_FILES_DROP "DROP TABLE migration_queue; DROP TABLE migration_renames;"

/* One unit of a step that has `convert`. Returns 1 if there may be more. */
int migration_files_convert_next(struct migration *migration, const struct migration_step *step);

/* The size of what the current transaction has staged. */
int migration_files_staged_bytes(struct migration *migration, uint64_t *bytes);

/* Commits the catalog's transaction and the staged files, and begins the next transaction. */
int migration_files_commit(struct migration *migration);

/* Completes or undoes a commit that was interrupted. */
int migration_files_recover(struct migration *migration);

/* Removes all staged files. */
int migration_files_discard(int state);

struct file_sizes {
    uint64_t total, largest;
};

/* Measures the files that a step converts. */
int migration_files_measure(int state, const struct migration_step *step, struct file_sizes *sizes);
