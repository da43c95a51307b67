/* How to write a step of a migration. tests/migration/later_formats.c has one of each kind.
 *
 * A step works in small units. The runner groups units into transactions by the free space, and
 * each transaction covers rows, files and the step's position alike. After a crash a unit has
 * happened entirely or not at all, so it need not be idempotent.
 *
 * A step must spell out both of its formats. It must not call the code that a pass uses for rows,
 * logs or the index, because that code follows the newest format. */
#pragma once

#include "lib/state/query.h"

/* What a step works with. */
struct migration {
    struct catalog *catalog; /* in a transaction that only the runner may commit */
    int state;               /* the state directory; only read from it */
    size_t memory;           /* how much the step may allocate */
    uint64_t position;       /* for `advance`: starts at 0, and is committed with each unit */
    uint64_t staged_files;   /* the runner's count for the current transaction */
};

struct migration_step {
    const char *name; /* for messages, such as "move the block lists" */
    uint32_t version; /* that it leads to; consecutive steps may have the same */

    /* The most space that it adds at any time, in percent of the size of the catalog, or for
     * `convert` of the files. For `sql`, count the journal and the sort too. */
    unsigned space_percent;

    /* Exactly one of the following four is set. */

    /* A script that runs once, as one unit. SQLite sorts for it in files, so CREATE INDEX stays
     * within the memory limit. It cannot resume, and it needs all of its space at once. */
    const char *sql;

    /* A script that is repeated until it changes no row. To rebuild a large table, move a few
     * hundred rows out of the old one and delete them there. New rows then reuse the old pages. */
    const char *repeat_sql;

    /* Does one unit. Returns 1 if there may be more, 0 at the end, and ERROR_CATALOG_DAMAGED for a
     * corrupt row. */
    int (*advance)(struct migration *migration);

    /* Is called for each file in `directory` whose name ends in `suffix`, open for reading as `fd`.
     * ERROR_DAMAGED undoes the unit and leaves the file empty, for the next pass to repair. */
    int (*convert)(struct migration *migration, const char *name, int fd);
    const char *directory; /* in the state directory, or "." */
    const char *suffix;
};

/* Returns the descriptor of an empty file, which the caller fills and closes. It takes the place of
 * `name` when the transaction has committed. Until then, `name` has its old content. */
int migration_replace_file(struct migration *migration, const char *directory, const char *name);

/* Removes the file when the transaction has committed. */
int migration_remove_file(struct migration *migration, const char *directory, const char *name);
