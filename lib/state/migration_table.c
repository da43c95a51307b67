/* Every change of the state's format since version 1, in order. migration_step.h describes an
 * entry.
 *
 * Only append. An unfinished migration stores the index of its current step, and a later release
 * may be the one that resumes it. The last entry's version is the version of the format. */
#include "lib/state/migration_step.h"
#include "lib/state/schema.h"

static const struct migration_step steps[] = {
    /* AUTOINCREMENT is no part of how rows are stored, so the table need not be rebuilt. CREATE
     * TABLE then makes other connections read the schema again. */
    {"store the next file ID", 2,
     .sql =
         "PRAGMA writable_schema = ON;"
         "UPDATE sqlite_master SET sql = replace(sql, ' AUTOINCREMENT', '') WHERE name = 'files';"
         "PRAGMA writable_schema = RESET;"
         "CREATE TABLE file_ids(first INT, next INT, last INT);"
         "INSERT INTO file_ids SELECT 3, min(ifnull(max(seq), 2), (1 << 30) - 2) + 1,"
         " (1 << 30) - 2 FROM sqlite_sequence WHERE name = 'files';"
         "DELETE FROM sqlite_sequence WHERE name = 'files';"},

    /* The lists of format 1 have no layouts, so an audit of all files is made due. */
    {"prepare to check layouts", 2,
     .sql = "CREATE TABLE subvolumes(id INTEGER PRIMARY KEY, generation INT, position INT, pending "
            "INT);"
            "CREATE TABLE extent_counts(file INTEGER PRIMARY KEY, count INT);"
            "CREATE TABLE audit(last_file INT, done_until INT);"
            "INSERT INTO audit VALUES(0, 1);"},

    /* Flag 8 was for the next pass, flag 64 for a change of snapshots, and bit 54 of an entry told
     * which blocks. Taking all 1,024 of each slice instead spares decoding the lists: planning
     * finds the others shared or unique. */
    {"list the deferred work", 2, .space_percent = 5,
     .sql = "CREATE TABLE deferred(start INTEGER PRIMARY KEY, reason INT, event INT,"
            " circumstances INT, blocks INT, runs BLOB);"
            "CREATE INDEX deferred_by_event ON deferred(event, circumstances);"
            "INSERT INTO deferred SELECT slice << 10, 0, iif(flags & 8, 1, iif(flags & 64, 3, 2)),"
            " NOT flags & 72, 1024, x'008008' FROM files CROSS JOIN lists"
            " ON slice BETWEEN id << 24 AND (id << 24) + 0xffffff"
            " WHERE flags & 72 OR id IN (SELECT file FROM requests);"
            "DROP INDEX files_to_log;"
            "UPDATE files SET flags = flags & ~72 WHERE flags & 72;"
            "CREATE INDEX files_to_log ON files(id, due) WHERE flags & 132;"
            "ALTER TABLE totals DROP COLUMN snapshots;"},
    {"add the table of reflinked ranges", 2,
     .sql = "CREATE TABLE reflinks(start INTEGER PRIMARY KEY, count INT, holder INT);"
            "CREATE INDEX reflinks_by_holder ON reflinks(holder, count);"},
    {"add the table of walks", 2,
     .sql = "CREATE TABLE walks(key INTEGER PRIMARY KEY, host INT, saved_ms INT, walked_ms INT,"
            " phase INT, credit_ms INT, unfinished INT, path BLOB, position BLOB);"},

    /* The first survey finds all that `postponed` and `debt` stood for. */
    {"list the extents with dead space", 2,
     .sql = "DROP TABLE postponed;"
            "ALTER TABLE totals RENAME COLUMN debt TO needs_sweep;"
            "CREATE TABLE disk_extents(address INTEGER PRIMARY KEY, disk_size INT, generation INT,"
            " refs INT, dead INT, rank INT, shared INT, reason INT, circumstances INT,"
            " holder INT, spent INT, leaver INT, leaver_base INT, pinned INT);"
            "CREATE INDEX disk_extents_by_holder ON disk_extents(holder) WHERE holder > 0;"
            "CREATE INDEX disk_extents_by_rank ON disk_extents(circumstances, rank);"
            "CREATE TABLE survey_files(first INTEGER PRIMARY KEY, last INT, done INT);"
            "CREATE TABLE survey(since INT, until INT, address INT, audited INT);"},
    {"add the table of snapshots", 2,
     .sql = "CREATE TABLE snapshots(id INTEGER PRIMARY KEY, uuid INT, family INT, parent INT,"
            " birth INT, flags INT, base INT, compared INT, position INT, pending INT);"},
    {"add the tables of regions", 2,
     .sql = "CREATE TABLE region_files(file INTEGER PRIMARY KEY, subvolume INT, generation INT,"
            " size INT, appended_from INT, listed INT);"
            "CREATE TABLE regions(start INTEGER PRIMARY KEY, digest INT, bytes INT, pending INT);"},
    {"add the table of pulled units", 2,
     .sql = "CREATE TABLE pulled_units(name INT, file INT, block INT, PRIMARY KEY(name, file))"
            " WITHOUT ROWID;"
            "CREATE INDEX pulled_units_by_file ON pulled_units(file);"},
    {"record what passes have hashed", 2,
     .sql = "ALTER TABLE passes ADD COLUMN bytes_hashed INT;"
            "UPDATE passes SET bytes_hashed = bytes_read;"},
    {"record which logs were merged", 2,
     .sql = "ALTER TABLE logs ADD COLUMN merged INT;"
            "UPDATE logs SET merged = 1;"},

    {0},
};

const struct state_format *state_format(void)
{
    static const struct state_format format = {catalog_schema, steps};
    return &format;
}
