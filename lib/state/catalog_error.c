/* What a failed SQLite call means. ERROR_CATALOG_DAMAGED makes a pass replace the catalog and read
 * all files again, so it is given only for bytes that were read without an error and are wrong. */
#include "lib/base/io.h"
#include "lib/base/log.h"
#include "lib/base/stop.h"
#include "lib/state/catalog_private.h"
#include "lib/state/vfs.h"

static int system_error(const struct catalog *catalog, int saved_errno)
{
    if (saved_errno == ENOSPC || saved_errno == EDQUOT)
        return -saved_errno;
    const int recorded = sqlite3_system_errno(catalog->database);
    return recorded > 0 ? -recorded : -EIO;
}

static int damage_unless_unread(const struct catalog *catalog)
{
    return catalog->read_error ? catalog->read_error : ERROR_CATALOG_DAMAGED;
}

static int classify(const struct catalog *catalog, int code, int saved_errno)
{
    switch (code & 0xff) {
    case SQLITE_NOMEM:
        return -ENOMEM;
    case SQLITE_FULL:
        return -ENOSPC;
    case SQLITE_NOLFS:
        return -EFBIG;
    case SQLITE_READONLY:
        return -EROFS;
    case SQLITE_IOERR:
    case SQLITE_CANTOPEN:
        return catalog->read_error ? catalog->read_error : system_error(catalog, saved_errno);
    case SQLITE_CORRUPT:
    case SQLITE_NOTADB:
        return damage_unless_unread(catalog);
    case SQLITE_CONSTRAINT:
        /* The stored rows contradict each other. A migration may instead have a new constraint
         * that valid old rows break. */
        if (!catalog->is_migrating)
            return damage_unless_unread(catalog);
        break;
    case SQLITE_INTERRUPT:
        TRY(stop_check());
        break;
    }
    if (catalog_needs_migration(catalog) && !catalog->is_migrating)
        return catalog_refuse_outdated(catalog);
    log_warning("catalog: %s", sqlite3_errstr(code));
    return ERROR_CATALOG_FAILED;
}

static void note_read_error(struct catalog *catalog)
{
    const int error = vfs_take_read_error();
    if (error < 0)
        catalog->read_error = error;
}

/* A corrupt schema or record can give SQLITE_ERROR or SQLITE_TOOBIG, but so can a wrong statement.
 * The version is read again, since another process may have migrated since the last transaction. */
static int find_cause(struct catalog *catalog, int code)
{
    int verdict = integrity_read_version(catalog->database, &catalog->version);
    if (verdict == SQLITE_OK)
        verdict = integrity_check(catalog->database);
    note_read_error(catalog);
    return verdict == SQLITE_OK ? code : verdict;
}

int catalog_translate(struct catalog *catalog, int code)
{
    const int saved_errno = errno;
    note_read_error(catalog);
    if (code == SQLITE_OK || code == SQLITE_DONE || code == SQLITE_ROW)
        return 0;
    if (sqlite3_extended_errcode(catalog->database) == SQLITE_IOERR_NOMEM)
        code = SQLITE_NOMEM;
    if (catalog->lock < 0)
        return code == SQLITE_NOMEM
                   ? -ENOMEM
                   : log_failure(ERROR_LOGGED,
                                 "temporary database: %s; set TMPDIR to a directory with room",
                                 sqlite3_errstr(code));
    log_debug("catalog: %s", sqlite3_errmsg(catalog->database));
    if (code == SQLITE_ERROR || code == SQLITE_TOOBIG)
        code = find_cause(catalog, code);
    const int error = classify(catalog, code, saved_errno);
    /* SQLITE_FULL, SQLITE_IOERR and others may roll back the whole transaction. Later statements
     * would then each commit by themselves, and COMMIT would give SQLITE_ERROR. */
    if (catalog->held_since_ms && sqlite3_get_autocommit(catalog->database))
        catalog->rollback_error = error;
    return error;
}

int catalog_refuse_outdated(const struct catalog *catalog)
{
    AUTO_FREE char *path = realpath(io_fd_path(catalog->state).text, NULL);
    return log_failure(ERROR_LOGGED,
                       "%s awaits migration to the format of this version of dedupd; the next "
                       "pass does that, and so does 'dedupctl check --repair'",
                       path ? path : "the state");
}
