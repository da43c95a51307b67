/* Every change of the state's format since version 1, in order. migration_step.h describes an
 * entry.
 *
 * Only append. An unfinished migration stores the index of its current step, and a later release
 * may be the one that resumes it. The last entry's version is the version of the format. */
#include "lib/state/migration_step.h"
#include "lib/state/schema.h"

static const struct migration_step steps[] = {
    {"store the next file ID", 2,
     .sql = "CREATE TABLE file_ids(next INT);"
            "INSERT INTO file_ids SELECT coalesce(max(seq), 2) + 1 FROM sqlite_sequence"
            " WHERE name = 'files';"},

    /* The lists of format 1 have no layouts, so an audit of all files is made due. */
    {"prepare to check layouts", 2,
     .sql = "CREATE TABLE subvolumes(id INTEGER PRIMARY KEY, generation INT, position INT, pending "
            "INT);"
            "CREATE TABLE extent_counts(file INTEGER PRIMARY KEY, count INT);"
            "CREATE TABLE audit(last_file INT, done_until INT);"
            "INSERT INTO audit VALUES(0, 1);"},

    {0},
};

const struct state_format *state_format(void)
{
    static const struct state_format format = {catalog_schema, steps};
    return &format;
}
