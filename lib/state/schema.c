#include "lib/state/schema.h"

const char catalog_schema[] =
    /* Files and directories: see files.h. IDs are never used twice, and the first two are the
     * arenas'. */
    "CREATE TABLE files(id INTEGER PRIMARY KEY AUTOINCREMENT, parent INT, subvolume INT, inode INT,"
    " birth INT, size INT, stamp INT, content INT, access INT, flags INT, rank INT, resume INT,"
    " due INT, since INT, pause INT, host INT, domain INT, name BLOB);"
    "INSERT INTO sqlite_sequence VALUES('files', 2);"
    "CREATE UNIQUE INDEX files_by_identity ON files(inode, subvolume);"
    "CREATE INDEX files_by_parent ON files(parent, stamp);"
    "CREATE INDEX files_to_read ON files(rank, id, due) WHERE flags & 3;"
    "CREATE INDEX files_to_log ON files(id, due) WHERE flags & 140;"

    /* See blocklist.h. */
    "CREATE TABLE lists(slice INTEGER PRIMARY KEY, hashes BLOB);"

    /* See extent_cache.h. */
    "CREATE TABLE places(in_arena INT, physical INT, length INT, generation INT, file INT,"
    " start INT, PRIMARY KEY(in_arena, physical)) WITHOUT ROWID;"
    "CREATE INDEX places_by_file ON places(file, start);"

    /* The arenas' free slots, by location. */
    "CREATE TABLE gaps(start INTEGER PRIMARY KEY, arena INT, count INT);"
    "CREATE INDEX gaps_by_size ON gaps(arena, count);"

    /* Write logs that wait to be merged. What a log's file holds past `bytes` was not committed.
     * The last log of a batch that was stopped says how much of its plan is `finished`. */
    "CREATE TABLE logs(id INTEGER PRIMARY KEY AUTOINCREMENT, host INT, bytes INT, entries INT, "
    "finished INT);"

    /* See lib/state/handoffs.h. */
    "CREATE TABLE requests(file INTEGER PRIMARY KEY, sender INT, posted_ms INT, after_log INT);"

    /* Allocations that wait to be compacted: see index/gc/backlog.h. */
    "CREATE TABLE postponed(address INTEGER PRIMARY KEY, disk_size INT, size INT, circumstances "
    "INT);"

    "CREATE TABLE passes(id INTEGER PRIMARY KEY, host INT, started_ms INT, duration_ms INT,"
    " complete INT, files_scanned INT, bytes_read INT, bytes_shared INT, bytes_rewritten INT,"
    " bytes_freed INT, command TEXT);"

    /* `method` digests the volume's UUID and the way in which its blocks were hashed.
     * `snapshots` digests those that existed when a file became FILE_HELD; else it is 0. `epoch` is
     * new whenever the files are all forgotten. `has_domains` is set once a file has had one other
     * than DOMAIN_ALL. `ranked` blocks gave the `common_set`, and `unranked` have changed since. */
    "CREATE TABLE totals(method INT, bytes_saved INT, snapshots INT, debt INT, epoch INT,"
    " has_domains INT, ranked INT, unranked INT, common_set INT);"
    "INSERT INTO totals VALUES(0, 0, 0, 0, 0, 0, 0, 0, 0);";
