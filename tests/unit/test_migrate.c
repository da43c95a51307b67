/* Migrations to the formats of tests/migration/later_formats.h. The program is linked with
 * tests/faults/fault_calls.c, so that any system call that changes the disk can fail or kill. */
#include "lib/base/io.h"
#include "lib/base/log.h"
#include "lib/base/stop.h"
#include "lib/state/catalog_private.h"
#include "lib/state/clean_marker.h"
#include "lib/state/identity.h"
#include "lib/state/migrate.h"
#include "lib/state/schema.h"
#include "tests/faults/fault.h"
#include "tests/migration/later_formats.h"
#include "tests/unit/support.h"

#include <signal.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <sys/wait.h>

#define SMALL_MEMORY (48 * KIB) /* so that each step takes several transactions */

static struct {
    enum fault fault; /* FAULT_NONE kills */
    long countdown;   /* 0 while nothing is to fail */
    bool has_struck;
} plan;

/* A sanitizer calls open(2) before it has started. */
#ifdef __clang__
__attribute__((disable_sanitizer_instrumentation))
#endif
__attribute__((no_sanitize("address", "thread"))) bool
fault_should_fail(enum fault fault, const char *call)
{
    (void)call;
    if (fault == FAULT_ENOSPC && plan.fault == fault && plan.has_struck)
        return true;
    if (fault != (plan.fault ? plan.fault : FAULT_EIO) || !plan.countdown || --plan.countdown)
        return false;
    if (plan.fault == FAULT_NONE)
        raise(SIGKILL);
    return plan.has_struck = true;
}

static void run_sql(struct fixture *box, const char *sql)
{
    assert_ok(catalog_hold(box->catalog));
    assert_ok(catalog_execute(box->catalog, sql));
    assert_ok(catalog_commit(box->catalog));
}

static void close_catalog(struct fixture *box)
{
    catalog_close(TAKE(box->catalog));
}

static void write_file(int dir, const char *name, size_t size)
{
    AUTO_FREE uint8_t *bytes = malloc(size);
    AUTO_CLOSE int fd = io_open(dir, name, O_WRONLY | O_CREAT | O_TRUNC);
    for (size_t i = 0; i < size; i++)
        bytes[i] = (uint8_t)(i * i + size);
    assert_ok(io_write(fd, bytes, size, 0));
}

static int remove_unless_lock(int dir, const char *name, void *context)
{
    (void)context;
    AUTO_CLOSE int inner = io_open_directory(dir, name, false);
    return inner >= 0 ? io_clear_directory(inner) : strcmp(name, "lock") ? io_remove(dir, name) : 0;
}

/* A state of the real format. */
static void make_old_state(struct fixture *box, unsigned files, unsigned slices)
{
    close_catalog(box);
    assert_ok(io_list(box->dir, remove_unless_lock, NULL));
    later_formats = 0;
    later_extra_step = NULL;
    fixture_reopen_catalog(box);
    assert_ok(catalog_run(box->catalog,
                          "WITH RECURSIVE n(i) AS (SELECT 3 UNION ALL SELECT i + 1 FROM n LIMIT ?)"
                          " INSERT INTO files(id, parent, subvolume, inode, size, flags, name)"
                          " SELECT i, i / 50, 5, i, i * 4096, i / 7 % 2 * 4,"
                          " CAST(printf('%0*d', ?, i * 7919 % 100003) AS BLOB) FROM n",
                          VALUES(files, files > 1000 ? 200 : 8)));
    assert_ok(catalog_run(box->catalog,
                          "WITH RECURSIVE n(i) AS (SELECT 0 UNION ALL SELECT i + 1 FROM n LIMIT ?)"
                          " INSERT INTO lists(slice, hashes)"
                          " SELECT i * 1024, CAST(printf('%01500d', i) AS BLOB) FROM n",
                          VALUES(slices)));
    run_sql(box, "INSERT INTO logs(id, host, bytes, entries, finished)"
                 " VALUES(1, 7, 50000, 9, 0), (2, 7, 300, 1, 0);"
                 "INSERT INTO passes(id, host, command) VALUES(1, 7, 'run');");
    close_catalog(box);
    AUTO_CLOSE int logs = io_open_directory(box->dir, "logs", true);
    AUTO_CLOSE int index = io_open_directory(box->dir, "index", true);
    write_file(logs, "1.log", 50000);
    write_file(logs, "2.log", 300);
    write_file(index, "1.run", 60000);
    write_file(index, "2.run", 4096);
    write_file(index, "0.shard", 100);
    assert_ok(identity_save(
        box->dir,
        &(struct identity){.method = {.kind = HASH_XXH3, .block_size = 4096, .seed = 77}}));
    assert_ok(clean_marker_save(box->dir));
    later_formats = 2;
}

static uint64_t digest_rows(struct fixture *box, const char *sql)
{
    uint64_t digest = 0;
    QUERY(query, box->catalog, sql, NO_VALUES);
    int more;
    while ((more = query_next(&query)) > 0)
        for (int i = 0; i < sqlite3_column_count(query.statement); i++) {
            const struct decoder value = query_bytes(&query, i);
            digest = checksum(value.at, decoder_left(&value), digest + 1);
        }
    assert_ok(more);
    return digest;
}

static int digest_file(int dir, const char *name, void *digest)
{
    AUTO_FREE uint8_t *bytes = NULL;
    size_t size = 0;
    TRY(io_load(dir, name, MIB, &bytes, &size));
    *(uint64_t *)digest += checksum(bytes, size, checksum(name, strlen(name), 0));
    return 0;
}

/* Of all that a migration to both later formats must preserve. */
static uint64_t digest_content(struct fixture *box)
{
    static const char *const queries[] = {
        "SELECT * FROM files",  "SELECT * FROM lists",
        "SELECT * FROM logs",   "SELECT * FROM passes",
        "SELECT * FROM totals", "SELECT * FROM sqlite_sequence ORDER BY name",
    };
    struct identity identity;
    assert_ok(identity_load(box->dir, &identity));
    uint64_t digest = identity_digest(&identity);
    fixture_reopen_catalog(box);
    for (size_t i = 0; i < ARRAY_SIZE(queries); i++)
        digest += digest_rows(box, queries[i]);
    close_catalog(box);
    AUTO_CLOSE int logs = io_open_directory(box->dir, "logs", false);
    AUTO_CLOSE int index = io_open_directory(box->dir, "index", false);
    assert_ok(io_list(logs, digest_file, &digest));
    assert_ok(io_list(index, digest_file, &digest));
    return digest;
}

static struct migrate_options options_for(const struct fixture *box, size_t memory)
{
    return (struct migrate_options){
        .state = box->dir, .state_path = "/state", .catalog_lock = box->lock, .memory = memory};
}

static struct capture messages;

static int migrate_with(const struct migrate_options *options)
{
    capture_begin(&messages, STDERR_FILENO);
    const int result = migrate_state(options);
    capture_end(&messages);
    return result;
}

static int migrate(const struct fixture *box)
{
    const struct migrate_options options = options_for(box, SMALL_MEMORY);
    return migrate_with(&options);
}

static void assert_migrated(struct fixture *box, uint64_t content)
{
    fixture_reopen_catalog(box);
    assert_false(catalog_needs_migration(box->catalog));
    assert_ok(catalog_verify(box->catalog));
    assert_int_equal(digest_content(box), content);
    assert_int_equal(count_names(box->dir, "*.staged"), 0);
    assert_int_equal(clean_marker_is_valid(box->dir), 0);
}

/* Either the old release finds its state as it was, or all that it might trust refuses it. */
static void assert_old_release_is_safe(struct fixture *box, uint64_t content)
{
    struct identity identity;
    const unsigned formats = later_formats;
    later_formats = 0;
    const int opened = catalog_open(box->dir, box->lock, &box->catalog);
    const int loaded = identity_load(box->dir, &identity);
    if (opened < 0 || loaded < 0) {
        assert_int_equal(loaded, ERROR_TOO_NEW);
        assert_int_equal(clean_marker_is_valid(box->dir), ERROR_TOO_NEW);
    }
    if (opened == 0) {
        assert_ok(catalog_verify(box->catalog));
        later_formats = formats;
        assert_int_equal(digest_content(box), content);
    } else {
        assert_int_equal(opened, ERROR_TOO_NEW);
    }
    later_formats = formats;
}

static uint64_t digest_layout(struct fixture *box)
{
    fixture_reopen_catalog(box);
    const uint64_t digest =
        digest_rows(box, "SELECT type, name, tbl_name, replace(sql, '\"', '') FROM sqlite_master"
                         " ORDER BY name") +
        digest_rows(box, "SELECT * FROM pragma_user_version, pragma_auto_vacuum, pragma_page_size,"
                         " pragma_freelist_count");
    close_catalog(box);
    return digest;
}

static void the_table_is_in_order_and_each_step_has_one_kind(void **state)
{
    (void)state;
    uint32_t version = 1;
    later_formats = 2;
    for (const struct migration_step *step = state_format()->steps; step->version; step++) {
        assert_in_range(step->version, MAX(version, 2), version + 1);
        assert_non_null(step->name);
        assert_int_equal(!!step->sql + !!step->repeat_sql + !!step->advance + !!step->convert, 1);
        assert_true(!step->convert || (step->directory && step->suffix));
        version = step->version;
    }
    assert_int_equal(state_version(), version);
    assert_null(strchr(state_format()->schema, '"'));
}

static void a_migrated_catalog_equals_a_new_one(void **state)
{
    struct fixture *box = *state;
    for (unsigned formats = 1; formats <= 2; formats++) {
        make_old_state(box, 600, 40);
        later_formats = formats;
        assert_int_equal(migrate(box), 1);
        const uint64_t migrated = digest_layout(box);
        assert_ok(io_remove(box->dir, CATALOG_FILE));
        assert_int_equal(digest_layout(box), migrated);
    }
}

static void formats_can_be_taken_one_at_a_time(void **state)
{
    struct fixture *box = *state;
    make_old_state(box, 600, 40);
    const uint64_t content = digest_content(box);
    later_formats = 1;
    assert_int_equal(migrate(box), 1);
    assert_int_not_equal(digest_content(box), content);
    later_formats = 2;
    assert_int_equal(migrate(box), 1);
    assert_migrated(box, content);
    later_formats = 1;
    assert_int_equal(migrate(box), ERROR_TOO_NEW);
}

static void a_current_state_is_not_written_to(void **state)
{
    struct fixture *box = *state;
    make_old_state(box, 600, 40);
    later_formats = 0;
    assert_int_equal(migrate(box), 0);
    assert_string_equal(messages.text, "");
    assert_int_equal(clean_marker_is_valid(box->dir), 1);
}

/* Returns whether the child was killed before its Nth call that changes the disk. */
static bool migrate_until_killed(const struct fixture *box, long call)
{
    int status = 0;
    const pid_t child = fork();
    if (child == 0) {
        plan = (__typeof__(plan)){FAULT_NONE, call, false};
        _exit(migrate(box) < 0);
    }
    assert_int_equal(waitpid(child, &status, 0), child);
    assert_true(status == 0 || (WIFSIGNALED(status) && WTERMSIG(status) == SIGKILL));
    return status != 0;
}

/* Most calls are pwrite(2) of a page, so the tests take every Nth unless they are told more. */
static long stride(void)
{
    const char *text = getenv("FAULT_STRIDE");
    return text ? strtol(text, NULL, 10) : 41;
}

static long next_call(long call)
{
    return call + (call < 20 ? 1 : stride()); /* the first ones exclude older releases */
}

static void a_kill_at_any_call_loses_nothing(void **state)
{
    struct fixture *box = *state;
    long call = 1;
    for (;; call = next_call(call)) {
        make_old_state(box, 600, 40);
        const uint64_t content = digest_content(box);
        if (!migrate_until_killed(box, call))
            break;
        assert_old_release_is_safe(box, content);
        assert_in_range(migrate(box), 0, 1);
        assert_migrated(box, content);
    }
    assert_true(call > 500);
}

static void kills_in_a_row_and_a_later_release_finish_it(void **state)
{
    struct fixture *box = *state;
    make_old_state(box, 600, 40);
    const uint64_t content = digest_content(box);
    long kills = 0;
    for (; later_formats = kills < 30 ? 1 : 2,
           migrate_until_killed(box, 20 + kills * 5) || kills < 30;)
        kills++;
    assert_true(kills > 30);
    assert_migrated(box, content);
}

static void survive_faults(struct fixture *box, enum fault fault)
{
    long failures = 0;
    for (long call = 1;; call = next_call(call)) {
        make_old_state(box, 600, 40);
        const uint64_t content = digest_content(box);
        plan = (__typeof__(plan)){fault, call, false};
        const int result = migrate(box);
        const bool has_struck = plan.has_struck;
        plan = (__typeof__(plan)){0};
        if (!has_struck)
            break;
        failures += result < 0;
        if (result < 0)
            assert_int_equal(result, fault == FAULT_EIO ? -EIO : ERROR_LOGGED);
        if (result == ERROR_LOGGED)
            assert_contains(messages.text, "too little space to migrate");
        assert_old_release_is_safe(box, content);
        assert_in_range(migrate(box), 0, 1);
        assert_migrated(box, content);
    }
    assert_true(failures > 20);
}

static void a_disk_that_fills_at_any_call_loses_nothing(void **state)
{
    survive_faults(*state, FAULT_ENOSPC);
}

static void an_io_error_at_any_call_loses_nothing(void **state)
{
    survive_faults(*state, FAULT_EIO);
}

static int stop_at_once(uint64_t done, uint64_t steps, void *context)
{
    (void)context;
    assert_true(done < steps);
    trigger_stop();
    return 0;
}

/* Small enough that no statement reaches SQLite's progress handler. */
static void each_stopped_call_makes_progress(void **state)
{
    struct fixture *box = *state;
    struct migrate_options options = options_for(box, SMALL_MEMORY);
    options.on_progress = stop_at_once;
    make_old_state(box, 20, 40);
    const uint64_t content = digest_content(box);
    int calls = 0, result;
    do {
        result = migrate_with(&options);
        stop_after(0);
    } while (result == -ECANCELED && ++calls < 100);
    assert_int_equal(result, 1);
    assert_true(calls > 20);
    assert_migrated(box, content);
}

struct peaks {
    int state;
    uint64_t bytes;
};

static int note_size(uint64_t done, uint64_t steps, void *context)
{
    struct peaks *peaks = context;
    uint64_t bytes = 0;
    (void)done, (void)steps;
    TRY(state_size(peaks->state, &bytes));
    peaks->bytes = MAX(peaks->bytes, bytes);
    return 0;
}

static void moving_a_table_takes_little_more_space(void **state)
{
    struct fixture *box = *state;
    struct peaks peaks = {box->dir, 0};
    struct migrate_options options = options_for(box, MIB);
    uint64_t before = 0;
    options.on_progress = note_size;
    options.context = &peaks;
    make_old_state(box, 600, 10000);
    assert_ok(state_size(box->dir, &before));
    assert_true(before > 14 * MIB);
    assert_int_equal(migrate_with(&options), 1);
    assert_in_range(peaks.bytes, before, before + 2 * MIB);
}

static void sorting_stays_within_the_memory(void **state)
{
    struct fixture *box = *state;
    const struct migrate_options options = options_for(box, 4 * MIB);
    make_old_state(box, 60000, 40); /* 12 MiB of names */
    sqlite3_memory_highwater(true);
    assert_int_equal(migrate_with(&options), 1);
    assert_in_range(sqlite3_memory_highwater(false), MIB, 4 * MIB);
    assert_int_equal(count_names(box->dir, "*" IO_SCRATCH_SUFFIX), 0);
}

static void a_step_that_fails_is_no_damage(void **state)
{
    static const struct migration_step wrong[] = {
        {.name = "read nonsense", .sql = "SELECT nonsense FROM files"},
        {.name = "break a constraint", .sql = "CREATE UNIQUE INDEX one ON files(subvolume)"},
    };
    struct fixture *box = *state;
    for (size_t i = 0; i < ARRAY_SIZE(wrong); i++) {
        make_old_state(box, 600, 40);
        const uint64_t content = digest_content(box);
        later_extra_step = &wrong[i];
        assert_int_equal(migrate(box), ERROR_LOGGED);
        assert_contains(messages.text, wrong[i].name);
        later_extra_step = NULL;
        assert_int_equal(migrate(box), 1);
        assert_migrated(box, content);
    }
}

static void a_migration_that_ends_in_another_schema_does_not_finish(void **state)
{
    struct fixture *box = *state;
    make_old_state(box, 20, 4);
    later_extra_step = &(struct migration_step){.name = "drop", .sql = "DROP INDEX gaps_by_size"};
    assert_int_equal(migrate(box), ERROR_LOGGED);
    assert_contains(messages.text, "tables differ");
    fixture_reopen_catalog(box);
    assert_true(catalog_needs_migration(box->catalog));
    later_extra_step = NULL;
}

static void a_corrupt_catalog_is_damage_and_older_releases_are_excluded(void **state)
{
    struct fixture *box = *state;
    struct identity identity;
    make_old_state(box, 600, 40);
    assert_ok(truncate(CATALOG_FILE, 20 * KIB));
    assert_int_equal(migrate(box), ERROR_CATALOG_DAMAGED);
    later_formats = 0;
    assert_int_equal(identity_load(box->dir, &identity), ERROR_TOO_NEW);
}

static void a_corrupt_file_is_left_empty_and_its_unit_is_undone(void **state)
{
    struct fixture *box = *state;
    struct stat info;
    uint64_t bytes = 0;
    make_old_state(box, 20, 4);
    assert_ok(truncate("logs/1.log", 1000));
    later_formats = 1;
    assert_int_equal(migrate(box), 1);
    assert_ok(stat("logs/1.log", &info));
    assert_int_equal(info.st_size, 0);
    fixture_reopen_catalog(box);
    assert_int_equal(catalog_get(box->catalog, "SELECT bytes FROM logs", NO_VALUES, &bytes), 1);
    assert_int_equal(bytes, 50000);
    assert_ok(stat("logs/2.log", &info));
    assert_true(info.st_size > 300);
}

static int query_outdated(struct fixture *box, const char *sql)
{
    fixture_reopen_catalog(box);
    assert_true(catalog_needs_migration(box->catalog));
    capture_begin(&messages, STDERR_FILENO);
    const int result = catalog_run(box->catalog, sql, NO_VALUES);
    capture_end(&messages);
    close_catalog(box);
    if (result < 0)
        assert_contains(messages.text, "awaits migration");
    return result;
}

static void an_outdated_catalog_serves_only_reads_that_are_safe(void **state)
{
    struct fixture *box = *state;
    make_old_state(box, 600, 40);
    assert_ok(query_outdated(box, "SELECT * FROM passes"));
    assert_int_equal(query_outdated(box, "DELETE FROM passes"), ERROR_LOGGED);
    assert_int_equal(query_outdated(box, "SELECT later FROM passes"), ERROR_LOGGED);
    assert_true(migrate_until_killed(box, 300));
    assert_int_equal(query_outdated(box, "SELECT * FROM passes"), ERROR_LOGGED);
}

static void a_stored_name_cannot_lead_out_of_the_state(void **state)
{
    struct fixture *box = *state;
    make_old_state(box, 600, 40);
    assert_true(migrate_until_killed(box, 300));
    fixture_reopen_catalog(box);
    run_sql(box, "INSERT INTO migration_renames VALUES(9, 1, 'index', '../logs/1.log')");
    close_catalog(box);
    assert_int_equal(migrate(box), ERROR_CATALOG_DAMAGED);
    assert_ok(access("logs/1.log", F_OK));
}

/* The sweeps call fsync(2) thousands of times, which costs nothing in a tmpfs. */
static void prefer_tmpfs(void)
{
    struct statvfs shm;
    if (access("/dev/shm", W_OK) == 0 && statvfs("/dev/shm", &shm) == 0 &&
        shm.f_bavail * shm.f_frsize >= GIB)
        setenv("TMPDIR", "/dev/shm", 0);
}

int main(void)
{
    prefer_tmpfs();
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_table_is_in_order_and_each_step_has_one_kind),
        catalog_test(a_migrated_catalog_equals_a_new_one),
        catalog_test(formats_can_be_taken_one_at_a_time),
        catalog_test(a_current_state_is_not_written_to),
        catalog_test(a_kill_at_any_call_loses_nothing),
        catalog_test(kills_in_a_row_and_a_later_release_finish_it),
        catalog_test(a_disk_that_fills_at_any_call_loses_nothing),
        catalog_test(an_io_error_at_any_call_loses_nothing),
        catalog_test(each_stopped_call_makes_progress),
        catalog_test(moving_a_table_takes_little_more_space),
        catalog_test(sorting_stays_within_the_memory),
        catalog_test(a_step_that_fails_is_no_damage),
        catalog_test(a_migration_that_ends_in_another_schema_does_not_finish),
        catalog_test(a_corrupt_catalog_is_damage_and_older_releases_are_excluded),
        catalog_test(a_corrupt_file_is_left_empty_and_its_unit_is_undone),
        catalog_test(an_outdated_catalog_serves_only_reads_that_are_safe),
        catalog_test(a_stored_name_cannot_lead_out_of_the_state),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
