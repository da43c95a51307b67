#include "lib/state/integrity.h"

#include "lib/base/stop.h"
#include "lib/state/schema.h"

#define STOP_CHECK_STEPS 10000

DEFINE_CLEANUP(sqlite3_stmt *, sqlite3_finalize)

/* Prepares a statement that gives one row, and steps to it. */
static int select_row(sqlite3 *database, const char *sql, const char *parameter,
                      sqlite3_stmt **statement)
{
    int code = sqlite3_prepare_v2(database, sql, -1, statement, NULL);
    if (code == SQLITE_ERROR) /* "unsupported file format", from a field of the header */
        return SQLITE_CORRUPT;
    if (code == SQLITE_OK && parameter)
        code = sqlite3_bind_text(*statement, 1, parameter, -1, SQLITE_STATIC);
    return code == SQLITE_OK ? sqlite3_step(*statement) : code;
}

int integrity_read_version(sqlite3 *database, struct catalog_version *version)
{
    CLEANUP(sqlite3_finalize_p) sqlite3_stmt *header = NULL;
    CLEANUP(sqlite3_finalize_p) sqlite3_stmt *tables = NULL;
    int code = select_row(database, "PRAGMA user_version", NULL, &header);
    if (code == SQLITE_ROW)
        code = select_row(database, "SELECT count(*), sum(name = 'migration') FROM sqlite_master",
                          NULL, &tables);
    if (code != SQLITE_ROW)
        return code;
    version->number = (uint32_t)sqlite3_column_int(header, 0);
    version->has_tables = sqlite3_column_int(tables, 0) > 0;
    version->is_unfinished = sqlite3_column_int(tables, 1) > 0;
    version->is_outdated =
        version->is_unfinished || (version->number > 0 && version->number < state_version());
    return SQLITE_OK;
}

static int count_definitions(const char *schema)
{
    int count = 0;
    for (const char *at = schema; (at = strstr(at, "CREATE ")); at++)
        count++;
    return count;
}

/* sqlite_master holds each CREATE statement as it was given, but ALTER TABLE ... RENAME puts the
 * new name in double quotes. */
int integrity_check_schema(sqlite3 *database)
{
    CLEANUP(sqlite3_finalize_p) sqlite3_stmt *statement = NULL;
    const char *schema = state_format()->schema;
    const int code = select_row(
        database,
        "SELECT count(*) FROM sqlite_master WHERE instr(?, replace(sql, '\"', '') || ';')", schema,
        &statement);
    if (code != SQLITE_ROW)
        return code;
    return sqlite3_column_int(statement, 0) == count_definitions(schema) ? SQLITE_OK
                                                                         : SQLITE_CORRUPT;
}

static int check_pages(sqlite3 *database)
{
    CLEANUP(sqlite3_finalize_p) sqlite3_stmt *statement = NULL;
    int code = sqlite3_prepare_v2(database, "PRAGMA integrity_check(1)", -1, &statement, NULL);
    errno = 0;
    if (code == SQLITE_OK)
        code = sqlite3_step(statement);
    if (code != SQLITE_ROW)
        return code;
    const char *verdict = (const char *)sqlite3_column_text(statement, 0);
    if (verdict && strcmp(verdict, "ok") == 0)
        return SQLITE_OK;
    /* The pragma also reports a page for which malloc(3) has failed. */
    return !verdict || errno == ENOMEM ? SQLITE_NOMEM : SQLITE_CORRUPT;
}

static int is_stopping(void *context)
{
    (void)context;
    return stop_check() < 0;
}

void interrupt_on_stop(sqlite3 *database, bool is_on)
{
    sqlite3_progress_handler(database, STOP_CHECK_STEPS, is_on ? is_stopping : NULL, NULL);
}

int integrity_check(sqlite3 *database)
{
    struct catalog_version version = {0};
    int code = integrity_read_version(database, &version);
    if (code == SQLITE_OK && !version.is_outdated && version.number <= state_version())
        code = integrity_check_schema(database);
    if (code != SQLITE_OK)
        return code;
    interrupt_on_stop(database, true);
    code = check_pages(database);
    interrupt_on_stop(database, false);
    return stop_check() < 0 ? SQLITE_INTERRUPT : code;
}
