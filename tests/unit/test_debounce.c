#include "monitor/debounce.h"
#include "tests/unit/support.h"

#define SECOND UINT64_C(1000)
#define MINUTE (60 * SECOND)
#define HOUR (60 * MINUTE)
#define NOW (500000 * HOUR)

static const struct settings settings = {.scan_interval_ms = 6 * HOUR};

static struct pass_env debouncing(uint64_t min_age)
{
    return (struct pass_env){.settings = &settings,
                             .policy = {.debounces = true, .min_age_ms = min_age}};
}

static const struct statx *written_at(uint64_t ms)
{
    static struct statx info;
    info.stx_mtime =
        (struct statx_timestamp){.tv_sec = (int64_t)(ms / 1000), .tv_nsec = ms % 1000 * 1000000};
    info.stx_ctime = info.stx_mtime;
    return &info;
}

static void only_the_daemon_waits_for_quiet(void **state)
{
    (void)state;
    struct pass_env env = debouncing(0);
    struct file_row row = {0};
    assert_false(debounce_is_due(&env, &row, written_at(NOW), NOW));
    assert_int_equal(row.due, NOW + DEBOUNCE_MS);
    assert_true(debounce_is_due(&env, &row, written_at(NOW), row.due));
    env.policy.debounces = false;
    assert_true(debounce_is_due(&env, &(struct file_row){0}, written_at(NOW), NOW));
}

static void a_file_that_is_never_quiet_is_read_seldom_but_is_read(void **state)
{
    (void)state;
    const struct pass_env env = debouncing(SECOND);
    struct file_row row = {0};
    unsigned readings = 0;
    for (uint64_t now = NOW; now < NOW + 24 * HOUR; now += SECOND) {
        if (now < row.due || !debounce_is_due(&env, &row, written_at(now), now))
            continue;
        assert_true(debounce_begin(&env, &row, written_at(now), now).young_blocks);
        readings++;
    }
    assert_in_range(readings, 8, 12);
}

static void the_backoff_of_a_quiet_file_is_reset(void **state)
{
    (void)state;
    const struct pass_env env = debouncing(0);
    struct file_row busy = {.since = NOW - MINUTE, .pause = HOUR};
    struct file_row quiet = {.since = NOW - 5 * HOUR, .pause = HOUR};
    struct file_row from_the_future = {.since = NOW + HOUR, .pause = HOUR};
    assert_false(debounce_is_due(&env, &busy, written_at(NOW - DEBOUNCE_MS), NOW));
    assert_true(debounce_is_due(&env, &quiet, written_at(NOW - DEBOUNCE_MS), NOW));
    assert_true(debounce_is_due(&env, &from_the_future, written_at(NOW - DEBOUNCE_MS), NOW));
}

static void a_write_time_in_the_future_delays_but_does_not_prevent(void **state)
{
    (void)state;
    const struct pass_env env = debouncing(0);
    struct file_row row = {0};
    uint64_t now = NOW;
    while (now < NOW + MINUTE && !debounce_is_due(&env, &row, written_at(NOW + HOUR), now))
        now = MAX(row.due, now + 1);
    assert_in_range(now, NOW + 1, NOW + 2 * DEBOUNCE_MS);
}

static void outside_the_window_only_what_is_cached_is_read(void **state)
{
    (void)state;
    struct pass_env env = debouncing(0);
    struct file_row row = {.due = NOW};
    env.policy.reads_cached_only = true;
    assert_true(debounce_is_due(&env, &(struct file_row){0}, written_at(NOW - MINUTE), NOW));
    assert_false(debounce_is_due(&env, &row, written_at(NOW - HOUR), NOW));
    assert_int_equal(row.due, 0);
}

static void young_blocks_are_logged_after_min_age(void **state)
{
    (void)state;
    const struct pass_env env = debouncing(10 * MINUTE);
    struct file_row row = {.since = NOW};
    struct loggable loggable = debounce_begin(&env, &row, written_at(NOW - MINUTE), NOW);
    assert_false(loggable.new_blocks || loggable.young_blocks);
    assert_int_equal(row.due, NOW + 9 * MINUTE);
    loggable = debounce_begin(&env, &row, written_at(NOW + 10 * MINUTE), NOW + 10 * MINUTE);
    assert_true(loggable.young_blocks && !loggable.new_blocks);
    loggable = debounce_begin(&env, &row, written_at(NOW + 10 * MINUTE), NOW + 20 * MINUTE);
    assert_true(loggable.young_blocks && loggable.new_blocks);
    assert_int_equal(row.due, 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(only_the_daemon_waits_for_quiet),
        cmocka_unit_test(a_file_that_is_never_quiet_is_read_seldom_but_is_read),
        cmocka_unit_test(the_backoff_of_a_quiet_file_is_reset),
        cmocka_unit_test(a_write_time_in_the_future_delays_but_does_not_prevent),
        cmocka_unit_test(outside_the_window_only_what_is_cached_is_read),
        cmocka_unit_test(young_blocks_are_logged_after_min_age),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
