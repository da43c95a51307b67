#include "lib/base/hash.h"
#include "lib/base/io.h"
#include "lib/state/writelog.h"
#include "tests/unit/support.h"

#define HOST 77
#define CHANGES_MAX 60000

static struct writelog_writer writer;
static struct change model[CHANGES_MAX];
static size_t appended;

static void start(const struct fixture *box, int logs)
{
    appended = 0;
    writelog_init(&writer, box->catalog, logs, HOST);
}

/* Appends changes in ranges of about `range_length` adjacent blocks. */
static void append(size_t count, uint64_t range_length)
{
    for (; count > 0; count--, appended++) {
        struct change *change = &model[appended];
        const bool goes_on = appended > 0 && random_below(range_length) != 0;
        change->location = goes_on ? change[-1].location + 1 : random_word();
        change->kind =
            goes_on && random_below(range_length) ? change[-1].kind : random_below(CHANGE_KINDS);
        change->hash = 1 + random_below(HASH_LIMIT - 1);
        assert_ok(writelog_append(&writer, change->kind, change->location, change->hash));
    }
}

static int compare_with_model(const struct change *change, void *context)
{
    size_t *seen = context;
    assert_true(*seen < appended);
    assert_int_equal(change->hash, model[*seen].hash);
    assert_int_equal(change->location, model[*seen].location);
    assert_int_equal(change->kind, model[*seen].kind);
    ++*seen;
    return 0;
}

/* Returns how many changes all logs hold, or an error. */
static int read_logs(const struct fixture *box, int logs)
{
    size_t seen = 0;
    uint64_t backlog = 0;
    for (struct writelog log = {0}; logs_next(box->catalog, &log) > 0;) {
        assert_int_equal(log.host, HOST);
        TRY(writelog_read(logs, &log, compare_with_model, &seen));
    }
    assert_true(writelog_backlog(&writer, &backlog) >= 0);
    assert_int_equal(backlog, seen);
    return (int)seen;
}

static void changes_round_trip_across_frames_and_logs(void **state)
{
    const struct fixture *box = *state;
    const uint64_t stretches[] = {1, 5, UINT64_MAX};
    start(box, box->dir);
    for (size_t i = 0; i < ARRAY_SIZE(stretches); i++) {
        append(1, stretches[i]);
        assert_ok(writelog_sync(&writer));
        append(CHANGES_MAX / ARRAY_SIZE(stretches) - 1, stretches[i]);
        assert_ok(writelog_finish(&writer));
        assert_true(writer.log.bytes > 2 * FRAME_SIZE_MAX);
    }
    assert_int_equal(count_names(box->dir, "*.log"), ARRAY_SIZE(stretches));
    assert_int_equal(read_logs(box, box->dir), CHANGES_MAX);
}

static void what_was_not_committed_does_not_count(void **state)
{
    struct fixture *box = *state;
    AUTO_CLOSE int logs = io_open_directory(box->dir, "logs", true);
    start(box, logs);
    append(100, 5);
    assert_ok(writelog_sync(&writer));
    assert_ok(catalog_commit(box->catalog));
    const uint64_t committed = writer.log.bytes;
    append(20000, 5);
    assert_ok(writelog_finish(&writer));
    append(10, 5);
    writelog_abandon(&writer);
    flip_bit(logs, "1.log", committed);

    fixture_reopen_catalog(box);
    writelog_init(&writer, box->catalog, logs, HOST);
    assert_int_equal(read_logs(box, logs), 100);
    assert_int_equal(count_names(logs, "*"), 2);
    assert_ok(writelog_sweep(box->catalog, logs));
    assert_int_equal(count_names(logs, "*"), 1);
    assert_int_equal(read_logs(box, logs), 100);
}

static void every_wrong_or_missing_byte_is_noticed(void **state)
{
    const struct fixture *box = *state;
    start(box, box->dir);
    append(20, 3);
    assert_ok(writelog_sync(&writer));
    append(20, 3);
    assert_ok(writelog_finish(&writer));
    for (uint64_t offset = 0; offset < writer.log.bytes; offset++) {
        flip_bit(box->dir, "1.log", offset);
        assert_int_equal(read_logs(box, box->dir), ERROR_DAMAGED);
        flip_bit(box->dir, "1.log", offset);
    }
    assert_int_equal(read_logs(box, box->dir), 40);
    assert_ok(truncate("1.log", writer.log.bytes - 1));
    assert_int_equal(read_logs(box, box->dir), ERROR_DAMAGED);
    assert_ok(unlink("1.log"));
    assert_int_equal(read_logs(box, box->dir), ERROR_DAMAGED);
}

static void a_log_under_another_name_is_damaged(void **state)
{
    const struct fixture *box = *state;
    start(box, box->dir);
    for (int i = 0; i < 2; i++) {
        append(1, 1);
        assert_ok(writelog_finish(&writer));
    }
    assert_ok(rename("2.log", "1.log"));
    assert_int_equal(read_logs(box, box->dir), ERROR_DAMAGED);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        catalog_test(changes_round_trip_across_frames_and_logs),
        catalog_test(what_was_not_committed_does_not_count),
        catalog_test(every_wrong_or_missing_byte_is_noticed),
        catalog_test(a_log_under_another_name_is_damaged),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
