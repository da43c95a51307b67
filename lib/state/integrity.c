#include "lib/state/integrity.h"

#include "lib/base/stop.h"
#include "lib/state/schema.h"

#define STOP_CHECK_STEPS 10000

DEFINE_CLEANUP(sqlite3_stmt *, sqlite3_finalize)

static int count_definitions(void)
{
    int count = 0;
    for (const char *at = catalog_schema; (at = strstr(at, "CREATE ")); at++)
        count++;
    return count;
}

/* sqlite_master holds each CREATE statement as it was given. */
static int check_schema(sqlite3 *database)
{
    CLEANUP(sqlite3_finalize_p) sqlite3_stmt *statement = NULL;
    int code = sqlite3_prepare_v2(database,
                                  "SELECT count(*) FROM sqlite_master WHERE instr(?, sql || ';')",
                                  -1, &statement, NULL);
    if (code == SQLITE_ERROR) /* "unsupported file format", from a field of the header */
        return SQLITE_CORRUPT;
    if (code == SQLITE_OK)
        code = sqlite3_bind_text(statement, 1, catalog_schema, -1, SQLITE_STATIC);
    if (code == SQLITE_OK)
        code = sqlite3_step(statement);
    if (code != SQLITE_ROW)
        return code;
    return sqlite3_column_int(statement, 0) == count_definitions() ? SQLITE_OK : SQLITE_CORRUPT;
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
    /* A page for which there was no memory is a finding too. */
    return !verdict || errno == ENOMEM ? SQLITE_NOMEM : SQLITE_CORRUPT;
}

static int is_stopping(void *context)
{
    (void)context;
    return stop_check() < 0;
}

int integrity_check(sqlite3 *database)
{
    int code = check_schema(database);
    if (code != SQLITE_OK)
        return code;
    sqlite3_progress_handler(database, STOP_CHECK_STEPS, is_stopping, NULL);
    code = check_pages(database);
    sqlite3_progress_handler(database, 0, NULL, NULL);
    return stop_check() < 0 ? SQLITE_INTERRUPT : code;
}
