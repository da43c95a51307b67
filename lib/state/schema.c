#include "lib/state/schema.h"

#include "lib/state/migration_step.h"

const char catalog_schema[] =
    /* Files and directories: see files.h. IDs 1 and 2 are the arenas. */
    "CREATE TABLE files(id INTEGER PRIMARY KEY, parent INT, subvolume INT, inode INT,"
    " birth INT, size INT, stamp INT, content INT, access INT, flags INT, rank INT, resume INT,"
    " due INT, since INT, pause INT, host INT, domain INT, name BLOB);"
    "CREATE UNIQUE INDEX files_by_identity ON files(inode, subvolume);"
    "CREATE INDEX files_by_parent ON files(parent, stamp);"
    "CREATE INDEX files_to_read ON files(rank, id, due) WHERE flags & 3;"
    "CREATE INDEX files_to_log ON files(id, due) WHERE flags & 132;"

    /* See file_ids.h. */
    "CREATE TABLE file_ids(first INT, next INT, last INT);"
    "INSERT INTO file_ids VALUES(3, 3, (1 << 30) - 2);"

    /* See blocklist.h. */
    "CREATE TABLE lists(slice INTEGER PRIMARY KEY, hashes BLOB);"

    /* See deferred.h. */
    "CREATE TABLE deferred(start INTEGER PRIMARY KEY, reason INT, event INT, circumstances INT,"
    " blocks INT, runs BLOB);"
    "CREATE INDEX deferred_by_event ON deferred(event, circumstances);"

    /* See extent_cache.h. */
    "CREATE TABLE places(in_arena INT, physical INT, length INT, generation INT, file INT,"
    " start INT, PRIMARY KEY(in_arena, physical)) WITHOUT ROWID;"
    "CREATE INDEX places_by_file ON places(file, start);"

    /* See reflinks.h. */
    "CREATE TABLE reflinks(start INTEGER PRIMARY KEY, count INT, holder INT);"
    "CREATE INDEX reflinks_by_holder ON reflinks(holder, count);"

    /* See layout_checks.h. */
    "CREATE TABLE subvolumes(id INTEGER PRIMARY KEY, generation INT, position INT, pending INT);"
    "CREATE TABLE extent_counts(file INTEGER PRIMARY KEY, count INT);"
    "CREATE TABLE audit(last_file INT, done_until INT);"

    /* The arenas' free slots, by location. */
    "CREATE TABLE gaps(start INTEGER PRIMARY KEY, arena INT, count INT);"
    "CREATE INDEX gaps_by_size ON gaps(arena, count);"

    /* Write logs that wait to be merged. What a log's file holds past `bytes` was not committed.
     * If a batch was stopped, `finished` in its last log says how much of its plan is done.
     * For `merged`, see logs_note_merged(). */
    "CREATE TABLE logs(id INTEGER PRIMARY KEY AUTOINCREMENT, host INT, bytes INT, entries INT, "
    "finished INT, merged INT);"

    /* Work left for another host: see handoffs.h. */
    "CREATE TABLE requests(file INTEGER PRIMARY KEY, sender INT, posted_ms INT, after_log INT);"

    /* Dead space on btrfs: see disk_extents.h and survey_queue.h. */
    "CREATE TABLE disk_extents(address INTEGER PRIMARY KEY, disk_size INT, generation INT,"
    " refs INT, dead INT, rank INT, shared INT, reason INT, circumstances INT,"
    " holder INT, spent INT, leaver INT, leaver_base INT, pinned INT);"
    "CREATE INDEX disk_extents_by_holder ON disk_extents(holder) WHERE holder > 0;"
    "CREATE INDEX disk_extents_by_rank ON disk_extents(circumstances, rank);"
    "CREATE TABLE survey_files(first INTEGER PRIMARY KEY, last INT, done INT);"
    "CREATE TABLE survey(since INT, until INT, address INT, audited INT);"

    /* See snapshot_rows.h. */
    "CREATE TABLE snapshots(id INTEGER PRIMARY KEY, uuid INT, family INT, parent INT,"
    " birth INT, flags INT, base INT, compared INT, position INT, pending INT);"

    /* See regions.h. */
    "CREATE TABLE region_files(file INTEGER PRIMARY KEY, subvolume INT, generation INT,"
    " size INT, appended_from INT, listed INT);"
    "CREATE TABLE regions(start INTEGER PRIMARY KEY, digest INT, bytes INT, pending INT);"

    /* See pulled_units.h. */
    "CREATE TABLE pulled_units(name INT, file INT, block INT, PRIMARY KEY(name, file))"
    " WITHOUT ROWID;"
    "CREATE INDEX pulled_units_by_file ON pulled_units(file);"

    /* See walks.h. */
    "CREATE TABLE walks(key INTEGER PRIMARY KEY, host INT, saved_ms INT, walked_ms INT,"
    " phase INT, credit_ms INT, unfinished INT, path BLOB, position BLOB);"

    /* See history.h. */
    "CREATE TABLE passes(id INTEGER PRIMARY KEY, host INT, started_ms INT, duration_ms INT,"
    " complete INT, files_scanned INT, bytes_read INT, bytes_shared INT, bytes_rewritten INT,"
    " bytes_freed INT, command TEXT, bytes_hashed INT);"

    /* One row.
     *   method       identity_digest() of the identity for which the catalog was filled
     *   needs_sweep  set from a crash until the arena has been swept
     *   epoch        a random number, new whenever `files` is emptied
     *   has_domains  set once a file has had a domain other than DOMAIN_ALL
     *   ranked       how many blocks were counted to choose `common_set`
     *   unranked     how many have changed since */
    "CREATE TABLE totals(method INT, bytes_saved INT, needs_sweep INT, epoch INT,"
    " has_domains INT, ranked INT, unranked INT, common_set INT);"
    "INSERT INTO totals VALUES(0, 0, 0, 0, 0, 0, 0, 0);";

uint32_t state_version(void)
{
    uint32_t version = 1;
    for (const struct migration_step *step = state_format()->steps; step->version; step++)
        version = step->version;
    return version;
}
