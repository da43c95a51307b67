#include "lib/state/migrate.h"

#include "lib/base/clock.h"
#include "lib/base/io.h"
#include "lib/base/log.h"
#include "lib/base/stop.h"
#include "lib/fs/tree.h"
#include "lib/state/catalog_private.h"
#include "lib/state/clean_marker.h"
#include "lib/state/identity.h"
#include "lib/state/migration_files.h"
#include "lib/state/migration_space.h"
#include "lib/state/schema.h"
#include "lib/state/vfs.h"

#include <inttypes.h>
#include <malloc.h>
#include <stdio.h>

/* A transaction ends at the first of these limits. A changed page is written twice, to the journal
 * and to the catalog, and on btrfs it may take a block four times its size. */
#define TRANSACTION_MS 5000
#define TRANSACTION_FILES 64
#define TRANSACTION_SHARE_OF_FREE_SPACE 16

#define LOCK_HELD_MS 1000

struct runner {
    const struct migrate_options *options;
    struct migration migration;
    const struct migration_step *steps;
    uint64_t count, current;
    uint64_t page_size;
    bool has_begun; /* older releases may refuse the state */
};

static void runner_close(struct runner *runner)
{
    catalog_close(TAKE(runner->migration.catalog));
    vfs_set_temp_directory(-1);
}

static int runner_open(struct runner *runner)
{
    struct migration *migration = &runner->migration;
    TRY(catalog_open(migration->state, runner->options->catalog_lock, &migration->catalog));
    migration->catalog->is_migrating = true;
    vfs_set_temp_directory(migration->state);
    return 0;
}

static int load_progress(struct runner *runner)
{
    struct catalog *catalog = runner->migration.catalog;
    if (!catalog->version.is_unfinished) {
        while (runner->current < runner->count &&
               runner->steps[runner->current].version <= catalog->version.number)
            runner->current++;
        return 0;
    }
    runner->has_begun = true;
    QUERY(query, catalog, "SELECT step, position FROM migration", NO_VALUES);
    const int found = query_next(&query);
    TRY(found);
    if (!found || query_number(&query, 0) > runner->count)
        return ERROR_CATALOG_DAMAGED;
    runner->current = query_number(&query, 0);
    runner->migration.position = query_number(&query, 1);
    return 0;
}

static int commit_progress(struct runner *runner)
{
    TRY(catalog_run(runner->migration.catalog, "UPDATE migration SET step = ?, position = ?",
                    VALUES(runner->current, runner->migration.position)));
    return migration_files_commit(&runner->migration);
}

/* Release 1.0.0 reads the clean marker before it punches an arena on a full disk, and the identity
 * before it replaces that for other settings. It reads the catalog's version only after both. */
static int exclude_older_releases(struct runner *runner)
{
    const int state = runner->migration.state;
    struct identity identity;
    TRY(clean_marker_begin_migration(state));
    runner->has_begun = true;
    const int is_outdated = identity_is_outdated(state);
    if (is_outdated <= 0) /* the caller replaces one that is missing or damaged */
        return is_outdated;
    TRY(identity_load(state, &identity));
    return identity_save(state, &identity);
}

/* With `temp_store = MEMORY`, SQLite would sort a whole index in memory. With `auto_vacuum = FULL`
 * or `secure_delete`, dropping a table or an index would copy all of its pages to the journal. */
static int begin(struct runner *runner)
{
    struct catalog *catalog = runner->migration.catalog;
    TRY(catalog_get(catalog, "PRAGMA page_size", NO_VALUES, &runner->page_size));
    TRY(catalog_execute(catalog, "PRAGMA temp_store = FILE; PRAGMA secure_delete = OFF"));
    if (catalog->version.is_unfinished)
        TRY(migration_files_recover(&runner->migration));
    else
        TRY(catalog_execute(catalog, "PRAGMA auto_vacuum = INCREMENTAL;" MIGRATION_FILES_CREATE
                                     "CREATE TABLE migration(step INT, position INT);"
                                     "INSERT INTO migration VALUES(0, 0)"));
    TRY(catalog_set_version(catalog));
    return commit_progress(runner);
}

/* Returns 1 if the script has changed a row. */
static int run_script(struct catalog *catalog, const char *sql)
{
    const int changes = sqlite3_total_changes(catalog->database);
    interrupt_on_stop(catalog->database, true);
    const int result = catalog_execute(catalog, sql);
    interrupt_on_stop(catalog->database, false);
    return result < 0 ? result : sqlite3_total_changes(catalog->database) != changes;
}

/* Gives the pages that the steps have freed back to the filesystem. */
static int shrink_catalog(struct catalog *catalog)
{
    uint64_t before = 0, after = 0;
    TRY(catalog_get(catalog, "PRAGMA freelist_count", NO_VALUES, &before));
    TRY(catalog_execute(catalog, "PRAGMA incremental_vacuum(64)"));
    TRY(catalog_get(catalog, "PRAGMA freelist_count", NO_VALUES, &after));
    return after > 0 && after < before;
}

/* Returns 1 if the step may have more units. The entry that ends the table shrinks the catalog. */
static int run_unit(struct migration *migration, const struct migration_step *step)
{
    if (step->sql) {
        TRY(run_script(migration->catalog, step->sql));
        return 0;
    }
    if (step->repeat_sql) {
        migration->position++;
        return run_script(migration->catalog, step->repeat_sql);
    }
    if (step->convert)
        return migration_files_convert_next(migration, step);
    return step->advance ? step->advance(migration) : shrink_catalog(migration->catalog);
}

static uint64_t pages_written(struct catalog *catalog, bool resets)
{
    int pages = 0, unused = 0;
    sqlite3_db_status(catalog->database, SQLITE_DBSTATUS_CACHE_WRITE, &pages, &unused, resets);
    return (uint64_t)pages;
}

/* Returns 1 once the transaction has written `limit` bytes, not counting SQLite's cache. */
static int has_written(struct runner *runner, uint64_t limit)
{
    struct migration *migration = &runner->migration;
    struct statx journal = {0};
    uint64_t staged = 0;
    const int result = tree_stat(migration->state, CATALOG_FILE JOURNAL_SUFFIX, &journal);
    TRY(result == -ENOENT ? 0 : result);
    TRY(migration_files_staged_bytes(migration, &staged));
    const uint64_t spilled = pages_written(migration->catalog, false) * runner->page_size;
    return journal.stx_size + spilled + staged >= limit;
}

/* Checks the free space, and chooses how much the next transaction may write. A third of the memory
 * is the step's. SQLite takes `cache_size` twice, for its cache and for its sorter. */
static int size_transaction(struct runner *runner, uint64_t *limit)
{
    struct migration *migration = &runner->migration;
    uint64_t needed = MIGRATION_RESERVE, available = 0;
    char sql[sizeof("PRAGMA cache_size = -") + 20];
    if (migration->position == 0)
        TRY(migration_space_needed(runner->options, &runner->steps[runner->current], true,
                                   &needed));
    TRY(migration_space_check(runner->options, needed, &available));
    *limit = MIN(available / TRANSACTION_SHARE_OF_FREE_SPACE, runner->options->memory);
    pages_written(migration->catalog, true);
    (void)snprintf(sql, sizeof(sql), "PRAGMA cache_size = -%" PRIu64,
                   MIN(*limit, migration->memory) / KIB);
    return catalog_execute(migration->catalog, sql);
}

/* `dedupctl history` takes only the catalog's lock, and should not wait for the whole migration. */
static int let_readers_in(struct catalog *catalog)
{
    if (catalog_held_ms(catalog) < LOCK_HELD_MS)
        return 0;
    TRY(catalog_commit(catalog));
    catalog_let_waiters_in();
    return catalog_hold(catalog);
}

static int report_progress(const struct runner *runner)
{
    const struct migrate_options *options = runner->options;
    if (options->on_progress)
        TRY(options->on_progress(runner->current, runner->count + 1, options->context));
    return stop_check();
}

/* Runs and commits some units of the current step. Returns 1 if it has more. */
static int run_transaction(struct runner *runner)
{
    struct migration *migration = &runner->migration;
    const uint64_t deadline = monotonic_ms() + TRANSACTION_MS;
    uint64_t limit = 0;
    int more, is_full, stopped;
    TRY(size_transaction(runner, &limit));
    do {
        TRY(more = run_unit(migration, &runner->steps[runner->current]));
        TRY(is_full = has_written(runner, limit));
        stopped = report_progress(runner);
    } while (more && !is_full && migration->staged_files < TRANSACTION_FILES &&
             monotonic_ms() < deadline && stopped == 0);
    if (!more && runner->current < runner->count) {
        runner->current++;
        migration->position = 0;
        more = 1;
    }
    TRY(commit_progress(runner));
    TRY(more ? stopped : 0);
    TRY(let_readers_in(migration->catalog));
    return more;
}

/* A pass would take a schema that differs for damage, and replace the catalog. */
static int finish(struct runner *runner)
{
    struct catalog *catalog = runner->migration.catalog;
    const int code = integrity_check_schema(catalog->database);
    if (code == SQLITE_CORRUPT) {
        TRY(catalog_verify(catalog));
        log_warning("catalog: its tables differ from those of a new one");
        return ERROR_CATALOG_FAILED;
    }
    TRY(catalog_translate(catalog, code));
    TRY(catalog_execute(catalog,
                        "DROP TABLE migration;" MIGRATION_FILES_DROP "PRAGMA auto_vacuum = FULL"));
    return catalog_commit(catalog);
}

static int migrate_catalog(struct runner *runner)
{
    const struct migrate_options *options = runner->options;
    uint64_t needed = 0, available = 0;
    TRY(load_progress(runner));
    if (!runner->has_begun) {
        TRY(migration_space_needed(options, &runner->steps[runner->current], false, &needed));
        TRY(migration_space_check(options, needed, &available));
    }
    log_message(options->is_copy ? LEVEL_DEBUG : LEVEL_INFO,
                "%s: %s to format %" PRIu32 ", which older versions of dedupd cannot use",
                options->state_path, runner->has_begun ? "resuming the migration" : "migrating",
                state_version());
    TRY(exclude_older_releases(runner));
    TRY(begin(runner));
    int more;
    while ((more = run_transaction(runner)) > 0)
        continue;
    TRY(more);
    TRY(finish(runner));
    return 1;
}

static int migrate_all(struct runner *runner)
{
    const int state = runner->migration.state;
    struct statx info;
    const int is_outdated = identity_is_outdated(state);
    TRY(is_outdated);
    const int found = tree_stat(state, CATALOG_FILE, &info);
    TRY(found == -ENOENT ? 0 : found);
    if (found == 0) {
        TRY(runner_open(runner));
        if (catalog_needs_migration(runner->migration.catalog))
            return migrate_catalog(runner);
    }
    if (is_outdated) /* the catalog is missing, or was made anew */
        TRY(exclude_older_releases(runner));
    return is_outdated;
}

/* Frees the space of the transaction that has failed. Only the catalog can tell whether a failed
 * commit has taken effect, so it is opened again. */
static int release_staged_files(struct runner *runner)
{
    CLEANUP(runner_close) struct runner again = *runner;
    TRY(runner_open(&again));
    return migration_files_recover(&again.migration);
}

static int explain(const struct runner *runner, int error)
{
    const struct migrate_options *options = runner->options;
    const struct migration_step *step = &runner->steps[runner->current];
    /* Opening an empty catalog of the current format takes space too. */
    if ((error == -ENOSPC || error == -EDQUOT) && !options->keeps_enospc &&
        (runner->has_begun || identity_is_outdated(options->state) != 0 ||
         clean_marker_is_migrating(options->state)))
        return migration_space_explain(options, step, runner->has_begun) == ERROR_LOGGED
                   ? ERROR_LOGGED
                   : error;
    if (error != ERROR_CATALOG_FAILED && error != ERROR_DAMAGED)
        return error;
    return log_failure(ERROR_LOGGED,
                       "%s: the migration to format %" PRIu32 " cannot %s; the state is kept, but "
                       "if this repeats, remove it to start afresh",
                       options->state_path, state_version(), step->name ? step->name : "finish");
}

int migrate_state(const struct migrate_options *options)
{
    struct runner runner = {
        .options = options,
        .migration = {.state = options->state, .memory = options->memory / 3},
        .steps = state_format()->steps,
    };
    while (runner.steps[runner.count].version)
        runner.count++;
    const int result = migrate_all(&runner);
    runner_close(&runner);
    malloc_trim(0); /* the pass that follows counts on all of its memory */
    if (result == ERROR_CATALOG_DAMAGED) {
        /* The caller makes a catalog of the current format. Unless that is newer than the identity,
         * nothing is written here: the disk may be full, and the damaged catalog must still be set
         * aside. */
        const int is_outdated = identity_is_outdated(options->state);
        TRY(is_outdated > 0 ? exclude_older_releases(&runner) : is_outdated);
        TRY(migration_files_discard(options->state));
    } else if (result < 0 && runner.migration.staged_files > 0) {
        release_staged_files(&runner);
    }
    return explain(&runner, result);
}
