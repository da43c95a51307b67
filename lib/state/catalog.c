#include "lib/state/catalog.h"

#include "lib/base/clock.h"
#include "lib/base/io.h"
#include "lib/base/log.h"
#include "lib/base/stop.h"
#include "lib/state/integrity.h"
#include "lib/state/query.h"
#include "lib/state/schema.h"
#include "lib/state/vfs.h"

#include <stdio.h>
#include <sys/file.h>

#define STATEMENTS_MAX 251 /* a prime, well above the number of statements in the program */
_Static_assert(SQLITE_VERSION_NUMBER >= 3035000, "RETURNING needs SQLite 3.35");
#define TEXT_OF(number) #number
#define SET_VERSION(number) "PRAGMA user_version = " TEXT_OF(number)

struct catalog {
    sqlite3 *database;
    int lock;
    uint64_t owner;
    uint64_t held_since_ms; /* 0 while the lock is free */
    int read_error;         /* once a read has failed, nothing is proof of corruption */
    int rollback_error;     /* what has made SQLite roll back the transaction */
    struct {
        const char *sql;
        sqlite3_stmt *statement;
    } prepared[STATEMENTS_MAX];
};

/* SQLite notes no cause if a commit fails. So errno is cleared before a call that may write. */
static int cause_of_failure(const struct catalog *catalog, int left_in_errno)
{
    if (left_in_errno == ENOSPC || left_in_errno == EDQUOT)
        return -left_in_errno;
    const int noted = sqlite3_system_errno(catalog->database);
    return noted > 0 ? -noted : -EIO;
}

/* Only what SQLite has read, and found to be wrong, counts as damage. */
static int classify(struct catalog *catalog, int code, int left_in_errno)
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
        return catalog->read_error ? catalog->read_error : cause_of_failure(catalog, left_in_errno);
    case SQLITE_CORRUPT:
    case SQLITE_NOTADB:
    case SQLITE_CONSTRAINT: /* the stored rows contradict each other */
        return catalog->read_error ? catalog->read_error : ERROR_CATALOG_DAMAGED;
    default:
        TRY(code == SQLITE_INTERRUPT ? stop_check() : 0);
        log_warning("catalog: %s", sqlite3_errstr(code));
        return ERROR_CATALOG_FAILED;
    }
}

static void note_read_error(struct catalog *catalog)
{
    const int error = vfs_take_read_error();
    if (error < 0)
        catalog->read_error = error;
}

static int translate(struct catalog *catalog, int code)
{
    const int left_in_errno = errno;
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
    /* A corrupt schema or record can give these, but so can a fault that is not in the file. */
    if (code == SQLITE_ERROR || code == SQLITE_TOOBIG) {
        const int verdict = integrity_check(catalog->database);
        code = verdict == SQLITE_OK ? code : verdict;
        note_read_error(catalog);
    }
    const int error = classify(catalog, code, left_in_errno);
    /* Later statements would each commit by themselves, and COMMIT would give SQLITE_ERROR. */
    if (catalog->held_since_ms && sqlite3_get_autocommit(catalog->database))
        catalog->rollback_error = error;
    return error;
}

static int execute(struct catalog *catalog, const char *sql)
{
    TRY(catalog->rollback_error);
    errno = 0;
    return translate(catalog, sqlite3_exec(catalog->database, sql, NULL, NULL, NULL));
}

int catalog_hold(struct catalog *catalog)
{
    if (catalog->held_since_ms)
        return catalog->rollback_error;
    TRY(io_lock(catalog->lock, LOCK_EX));
    catalog->held_since_ms = monotonic_ms();
    return execute(catalog, "BEGIN");
}

int catalog_commit(struct catalog *catalog)
{
    if (!catalog->held_since_ms)
        return 0;
    TRY(execute(catalog, "COMMIT"));
    catalog->held_since_ms = 0;
    return io_lock(catalog->lock, LOCK_UN);
}

int catalog_commit_and_hold(struct catalog *catalog)
{
    return execute(catalog, "COMMIT; BEGIN");
}

/* Below FULL, a power cut can undo the last commit, on which the index may already rest. */
static int set_up(struct catalog *catalog)
{
    uint64_t version = 0;
    TRY(io_lock(catalog->lock, LOCK_EX));
    TRY(execute(catalog, "PRAGMA journal_mode = TRUNCATE; PRAGMA synchronous = FULL;"
                         "PRAGMA cache_size = -2048; PRAGMA cell_size_check = ON;"
                         "PRAGMA trusted_schema = OFF; PRAGMA temp_store = MEMORY"));
    TRY(catalog_get(catalog, "PRAGMA user_version", NO_VALUES, &version));
    if (version > CATALOG_VERSION)
        return ERROR_TOO_NEW;
    if (version == 0) {
        uint64_t tables = 0;
        TRY(catalog_get(catalog, "SELECT count(*) FROM sqlite_master", NO_VALUES, &tables));
        if (tables > 0) /* the version is committed with them */
            return ERROR_CATALOG_DAMAGED;
        /* Small pages waste less beside the block lists: a tenth of the catalog. */
        TRY(execute(catalog,
                    "ROLLBACK; PRAGMA page_size = 1024; PRAGMA auto_vacuum = FULL; BEGIN"));
        TRY(execute(catalog, catalog_schema));
        TRY(execute(catalog, SET_VERSION(CATALOG_VERSION)));
    }
    return catalog_commit(catalog);
}

int catalog_open(int state, int lock, struct catalog **opened)
{
    CLEANUP(catalog_close_p) struct catalog *catalog = calloc(1, sizeof(*catalog));
    if (!catalog)
        return -ENOMEM;
    catalog->lock = lock;
    char path[sizeof("/proc/self/fd//" CATALOG_FILE) + 10];
    (void)snprintf(path, sizeof(path), "/proc/self/fd/%d/" CATALOG_FILE, state);
    const char *vfs = vfs_register();
    const int flags = SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE | SQLITE_OPEN_NOMUTEX;
    if (!vfs)
        return -ENOMEM;
    const int code = sqlite3_open_v2(path, &catalog->database, flags, vfs);
    TRY(translate(catalog, code));
    TRY(set_up(catalog));
    *opened = TAKE(catalog);
    return 0;
}

int catalog_open_temporary(const char *schema, struct catalog **opened)
{
    CLEANUP(catalog_close_p) struct catalog *catalog = calloc(1, sizeof(*catalog));
    if (!catalog)
        return -ENOMEM;
    catalog->lock = -1;
    catalog->held_since_ms = 1; /* one transaction, for all its life */
    const int code =
        sqlite3_open_v2("", &catalog->database,
                        SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE | SQLITE_OPEN_NOMUTEX, NULL);
    TRY(translate(catalog, code));
    TRY(execute(catalog, "PRAGMA journal_mode = OFF; PRAGMA cache_size = -1024; BEGIN"));
    TRY(execute(catalog, schema));
    *opened = TAKE(catalog);
    return 0;
}

void catalog_close(struct catalog *catalog)
{
    if (!catalog)
        return;
    for (size_t i = 0; i < STATEMENTS_MAX; i++)
        sqlite3_finalize(catalog->prepared[i].statement);
    sqlite3_close(catalog->database);
    if (catalog->lock >= 0)
        io_lock(catalog->lock, LOCK_UN);
    free(catalog);
}

int catalog_verify(struct catalog *catalog)
{
    TRY(catalog_hold(catalog));
    return translate(catalog, integrity_check(catalog->database));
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

uint64_t catalog_last_id(const struct catalog *catalog)
{
    return (uint64_t)sqlite3_last_insert_rowid(catalog->database);
}

uint64_t catalog_changes(const struct catalog *catalog)
{
    return (uint64_t)sqlite3_changes(catalog->database);
}

bool catalog_is_changed(const struct catalog *catalog)
{
    return sqlite3_total_changes(catalog->database) != 0;
}

static int prepare(struct catalog *catalog, const char *sql, sqlite3_stmt **statement)
{
    size_t slot = (uintptr_t)sql % STATEMENTS_MAX;
    while (catalog->prepared[slot].sql && catalog->prepared[slot].sql != sql)
        slot = (slot + 1) % STATEMENTS_MAX;
    if (!catalog->prepared[slot].sql) {
        TRY(translate(catalog,
                      sqlite3_prepare_v3(catalog->database, sql, -1, SQLITE_PREPARE_PERSISTENT,
                                         &catalog->prepared[slot].statement, NULL)));
        catalog->prepared[slot].sql = sql;
    }
    *statement = catalog->prepared[slot].statement;
    return 0;
}

struct query query_start(struct catalog *catalog, const char *sql, struct values values)
{
    struct query query = {.catalog = catalog, .error = catalog_hold(catalog)};
    if (query.error == 0)
        query.error = prepare(catalog, sql, &query.statement);
    for (size_t i = 0; i < values.count && query.error == 0; i++)
        query.error = translate(
            catalog, sqlite3_bind_int64(query.statement, ++query.bound, (int64_t)values.items[i]));
    return query;
}

void query_end(struct query *query)
{
    sqlite3_reset(query->statement);
}

void query_bind(struct query *query, const void *bytes, size_t size)
{
    if (query->error == 0)
        query->error =
            translate(query->catalog, sqlite3_bind_blob64(query->statement, ++query->bound, bytes,
                                                          size, SQLITE_STATIC));
}

int query_next(struct query *query)
{
    TRY(query->error);
    TRY(query->catalog->rollback_error);
    errno = 0;
    const int code = sqlite3_step(query->statement);
    TRY(translate(query->catalog, code));
    return code == SQLITE_ROW;
}

uint64_t query_number(const struct query *query, int column)
{
    return (uint64_t)sqlite3_column_int64(query->statement, column);
}

struct decoder query_bytes(const struct query *query, int column)
{
    const void *bytes = sqlite3_column_blob(query->statement, column);
    if (!bytes)
        return decoder_over("", 0);
    return decoder_over(bytes, (size_t)sqlite3_column_bytes(query->statement, column));
}

void query_text(const struct query *query, int column, char *text, size_t size)
{
    struct decoder in = query_bytes(query, column);
    const size_t length = MIN(decoder_left(&in), size - 1);
    get_bytes(&in, text, length);
    text[length] = '\0';
}

int catalog_run(struct catalog *catalog, const char *sql, struct values values)
{
    QUERY(query, catalog, sql, values);
    TRY(query_next(&query));
    return 0;
}

int catalog_get(struct catalog *catalog, const char *sql, struct values values, uint64_t *value)
{
    QUERY(query, catalog, sql, values);
    const int found = query_next(&query);
    if (found > 0)
        *value = query_number(&query, 0);
    return found;
}
