#include "lib/base/clock.h"
#include "lib/base/io.h"
#include "lib/state/catalog_private.h"
#include "lib/state/query.h"
#include "lib/state/schema.h"
#include "lib/state/vfs.h"

#include <inttypes.h>
#include <stdio.h>
#include <sys/file.h>

#define OPEN_FLAGS (SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE | SQLITE_OPEN_NOMUTEX)

/* For its statistics, SQLite takes a global mutex around every malloc(3) and free(3). */
void catalog_configure(void)
{
    (void)sqlite3_config(SQLITE_CONFIG_MEMSTATUS, 0);
}

int catalog_execute(struct catalog *catalog, const char *sql)
{
    TRY(catalog->rollback_error);
    errno = 0;
    return catalog_translate(catalog, sqlite3_exec(catalog->database, sql, NULL, NULL, NULL));
}

int catalog_hold(struct catalog *catalog)
{
    if (catalog->held_since_ms)
        return catalog->rollback_error;
    TRY(io_lock(catalog->lock, LOCK_EX));
    catalog->held_since_ms = monotonic_ms();
    return catalog_execute(catalog, "BEGIN");
}

int catalog_commit(struct catalog *catalog)
{
    if (!catalog->held_since_ms)
        return 0;
    TRY(catalog_execute(catalog, "COMMIT"));
    catalog->held_since_ms = 0;
    return io_lock(catalog->lock, LOCK_UN);
}

int catalog_commit_and_hold(struct catalog *catalog)
{
    return catalog_execute(catalog, "COMMIT; BEGIN");
}

int catalog_set_version(struct catalog *catalog)
{
    char sql[sizeof("PRAGMA user_version = ") + 10];
    (void)snprintf(sql, sizeof(sql), "PRAGMA user_version = %" PRIu32, state_version());
    return catalog_execute(catalog, sql);
}

/* Pages of 1 KiB waste less beside the block lists, which saves a tenth of the catalog. SQLite
 * takes both pragmas only before a transaction has touched the first page. */
static int create_tables(struct catalog *catalog)
{
    TRY(catalog_execute(catalog,
                        "ROLLBACK; PRAGMA page_size = 1024; PRAGMA auto_vacuum = FULL; BEGIN"));
    TRY(catalog_execute(catalog, state_format()->schema));
    catalog->version = (struct catalog_version){.number = state_version()};
    return catalog_set_version(catalog);
}

/* With `synchronous` below FULL, SQLite does not fsync(2) the truncated journal. A power cut could
 * then undo the last commit, on which the index may already rest. */
static int set_up(struct catalog *catalog)
{
    const struct catalog_version *version = &catalog->version;
    TRY(io_lock(catalog->lock, LOCK_EX));
    TRY(catalog_execute(catalog, "PRAGMA journal_mode = TRUNCATE; PRAGMA synchronous = FULL;"
                                 "PRAGMA cache_size = -2048; PRAGMA cell_size_check = ON;"
                                 "PRAGMA trusted_schema = OFF; PRAGMA temp_store = MEMORY"));
    TRY(catalog_hold(catalog));
    TRY(catalog_translate(catalog, integrity_read_version(catalog->database, &catalog->version)));
    if (version->number > state_version())
        return ERROR_TOO_NEW;
    if (version->number == 0) /* the version is committed together with the tables */
        TRY(version->has_tables ? ERROR_CATALOG_DAMAGED : create_tables(catalog));
    return catalog_commit(catalog);
}

int catalog_open(int state, int lock, struct catalog **opened)
{
    CLEANUP(catalog_close_p) struct catalog *catalog = calloc(1, sizeof(*catalog));
    if (!catalog)
        return -ENOMEM;
    catalog->state = state;
    catalog->lock = lock;
    char path[sizeof(struct fd_path) + sizeof("/" CATALOG_FILE)];
    (void)snprintf(path, sizeof(path), "%s/" CATALOG_FILE, io_fd_path(state).text);
    const char *vfs = vfs_register();
    if (!vfs)
        return -ENOMEM;
    TRY(catalog_translate(catalog, sqlite3_open_v2(path, &catalog->database, OPEN_FLAGS, vfs)));
    TRY(set_up(catalog));
    *opened = TAKE(catalog);
    return 0;
}

bool catalog_needs_migration(const struct catalog *catalog)
{
    return catalog->version.is_outdated;
}

int catalog_open_temporary(const char *schema, struct catalog **opened)
{
    CLEANUP(catalog_close_p) struct catalog *catalog = calloc(1, sizeof(*catalog));
    if (!catalog)
        return -ENOMEM;
    catalog->state = catalog->lock = -1;
    catalog->held_since_ms = 1; /* one transaction lasts until it is closed */
    TRY(catalog_translate(catalog, sqlite3_open_v2("", &catalog->database, OPEN_FLAGS, NULL)));
    TRY(catalog_execute(catalog, "PRAGMA journal_mode = OFF; PRAGMA cache_size = -1024; BEGIN"));
    TRY(catalog_execute(catalog, schema));
    *opened = TAKE(catalog);
    return 0;
}

void catalog_close(struct catalog *catalog)
{
    if (!catalog)
        return;
    statement_cache_free(&catalog->statements);
    sqlite3_close(catalog->database);
    if (catalog->lock >= 0)
        io_lock(catalog->lock, LOCK_UN);
    free(catalog);
}

int catalog_verify(struct catalog *catalog)
{
    TRY(catalog_hold(catalog));
    return catalog_translate(catalog, integrity_check(catalog->database));
}

void catalog_set_owner(struct catalog *catalog, uint64_t host)
{
    catalog->owner = host;
}

uint64_t catalog_owner(const struct catalog *catalog)
{
    return catalog->owner;
}

uint64_t catalog_held_ms(const struct catalog *catalog)
{
    return catalog->held_since_ms ? monotonic_ms() - catalog->held_since_ms : 0;
}

void catalog_let_waiters_in(void)
{
    sleep_ms(2);
}

bool catalog_is_changed(const struct catalog *catalog)
{
    return sqlite3_total_changes(catalog->database) != 0;
}

int catalog_size(struct catalog *catalog, uint64_t *bytes)
{
    uint64_t pages = 0, page_size = 0;
    TRY(catalog_get(catalog, "PRAGMA page_count", NO_VALUES, &pages));
    TRY(catalog_get(catalog, "PRAGMA page_size", NO_VALUES, &page_size));
    *bytes = pages * page_size;
    return 0;
}
