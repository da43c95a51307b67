#include "lib/config/window.h"
#include "tests/unit/support.h"

enum {
    SUN,
    MON,
    TUE,
    WED,
    THU,
    FRI,
    SAT
};

/* In UTC. Central Europe puts its clocks forward on this Sunday, 29 March 2026, at 01:00. */
static time_t at(int day, int hour, int minute)
{
    return 1774742400 + ((day * 24 + hour) * 60 + minute) * 60;
}

static struct window window_in(const char *zone, const char *text)
{
    struct window window = {0};
    const char *cause = NULL;
    setenv("TZ", zone, 1);
    tzset();
    assert_ok(window_add(&window, text, &cause));
    return window;
}

static void opens_at_its_start_and_closes_at_its_end(void **state)
{
    (void)state;
    const struct window window = window_in("UTC0", "01:00-05:00");
    assert_false(window_is_open(&window, at(TUE, 1, 0) - 1));
    assert_true(window_is_open(&window, at(TUE, 1, 0)));
    assert_true(window_is_open(&window, at(TUE, 5, 0) - 1));
    assert_false(window_is_open(&window, at(TUE, 5, 0)));
    assert_int_equal(window_next_change(&window, at(TUE, 1, 0)), at(TUE, 5, 0));
    assert_int_equal(window_next_change(&window, at(TUE, 5, 0) + 7), at(WED, 1, 0));
}

static void days_are_those_on_which_a_night_starts(void **state)
{
    (void)state;
    const struct window window = window_in("UTC0", "Fri-Sat 22:00-06:00");
    assert_false(window_is_open(&window, at(FRI, 3, 0)));
    assert_true(window_is_open(&window, at(SAT, 3, 0)));
    assert_true(window_is_open(&window, at(SUN, 3, 0)));
    assert_int_equal(window_next_change(&window, at(SUN, 6, 0)), at(FRI, 22, 0));
}

static void windows_add_up(void **state)
{
    (void)state;
    const char *cause = NULL;
    struct window window = window_in("UTC0", "Mon");
    assert_ok(window_add(&window, "Tue 00:00-02:00", &cause));
    assert_int_equal(window_next_change(&window, at(MON, 9, 0)), at(TUE, 2, 0));
    assert_ok(window_add(&window, "always", &cause));
    assert_true(window_is_open(&window, at(THU, 9, 0)));
    assert_int_equal(window_next_change(&window, at(THU, 9, 0)), 0);
    assert_true(window_is_open(&(struct window){0}, at(THU, 9, 0)));
}

static void spellings_agree(void **state)
{
    (void)state;
    const char *const texts[] = {"sat,SUN , Monday 1:00 - 5:00", "Sat..Mon 01:00..05:00",
                                 "Sat\xe2\x80\x93Mon 01:00\xe2\x80\x93"
                                 "05:00"};
    const struct window plain = window_in("UTC0", "Sat-Mon 01:00-05:00");
    for (size_t i = 0; i < ARRAY_SIZE(texts); i++) {
        const struct window window = window_in("UTC0", texts[i]);
        assert_memory_equal(window.minutes, plain.minutes, sizeof(plain.minutes));
    }
}

static void nonsense_is_refused_and_changes_nothing(void **state)
{
    (void)state;
    const char *const texts[] = {"",
                                 "1-5",
                                 "01:00",
                                 "01:00-",
                                 "01:60-05:00",
                                 "24:00-01:00",
                                 "1:0-5:0",
                                 "01:00-24:01",
                                 "03:00-03:00",
                                 "Mo",
                                 "Mon-",
                                 "Mondays",
                                 "01:00-05:00 Mon"};
    for (size_t i = 0; i < ARRAY_SIZE(texts); i++) {
        struct window window = {0};
        const char *cause = NULL;
        assert_int_equal(window_add(&window, texts[i], &cause), -EINVAL);
        assert_non_null(cause);
        assert_false(window.is_limited);
    }
}

static void follows_the_clock_when_it_is_put_forward(void **state)
{
    (void)state;
    const char *zone = "CET-1CEST,M3.5.0,M10.5.0/3";
    const struct window shortened = window_in(zone, "01:00-05:00");
    const struct window skipped = window_in(zone, "Sun 02:00-03:00");
    assert_int_equal(window_next_change(&shortened, at(SUN, 0, 0)), at(SUN, 3, 0));
    assert_int_equal(window_next_change(&skipped, at(SUN - 2, 0, 0)), at(SUN + 7, 0, 0));
}

static void changes_on_the_local_minute(void **state)
{
    (void)state;
    const struct window window = window_in("ODD-0:00:37", "01:00-05:00");
    assert_int_equal(window_next_change(&window, at(MON, 4, 59)), at(MON, 5, 0) - 37);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(opens_at_its_start_and_closes_at_its_end),
        cmocka_unit_test(days_are_those_on_which_a_night_starts),
        cmocka_unit_test(windows_add_up),
        cmocka_unit_test(spellings_agree),
        cmocka_unit_test(nonsense_is_refused_and_changes_nothing),
        cmocka_unit_test(follows_the_clock_when_it_is_put_forward),
        cmocka_unit_test(changes_on_the_local_minute),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
